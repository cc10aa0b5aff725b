//! What the tests of the whole kernel share.
