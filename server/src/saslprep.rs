//! The form of a password that is hashed.
//!
//! It must be the one that the client hashes, so this follows PostgreSQL where that departs from
//! SASLprep (RFC 4013): the characters are checked before they are normalized, and not after.

use stringprep::tables;
use unicode_normalization::UnicodeNormalization;

/// A password that SASLprep would refuse is used as it is.
pub fn prepared(password: &str) -> String {
    let spaced =
        password.chars().map(|c| if tables::non_ascii_space_character(c) { ' ' } else { c });
    let mapped = String::from_iter(spaced.filter(|c| !tables::commonly_mapped_to_nothing(*c)));
    if mapped.is_empty() || mapped.contains(is_prohibited) || mixes_directions(&mapped) {
        return password.into();
    }
    mapped.nfkc().collect()
}

fn is_prohibited(c: char) -> bool {
    let classes = [
        tables::ascii_control_character,
        tables::non_ascii_control_character,
        tables::private_use,
        tables::non_character_code_point,
        tables::inappropriate_for_plain_text,
        tables::inappropriate_for_canonical_representation,
        tables::change_display_properties_or_deprecated,
        tables::tagging_character,
        tables::unassigned_code_point,
    ];
    classes.iter().any(|has| has(c))
}

/// Text that runs from right to left must start and end so, and have nothing that runs the other way.
fn mixes_directions(text: &str) -> bool {
    let leftward = tables::bidi_r_or_al;
    let is_pure =
        text.starts_with(leftward) && text.ends_with(leftward) && !text.contains(runs_rightward);
    text.contains(leftward) && !is_pure
}

/// As of Unicode 3.2, which SASLprep is tied to. The crate's table is of today's.
fn runs_rightward(c: char) -> bool {
    match u32::from(c) {
        0x17b4 | 0x17b5 | 0x1885 | 0x1886 => true,
        0x1d6c1 | 0x1d6db | 0x1d6fb | 0x1d715 | 0x1d735 => true,
        0x1d74f | 0x1d76f | 0x1d789 | 0x1d7a9 | 0x1d7c3 => true,
        0xcbf | 0xcc6 | 0x1734 | 0x2132 | 0x2800..=0x28ff | 0x302e | 0x302f => false,
        _ => tables::bidi_l(c),
    }
}
