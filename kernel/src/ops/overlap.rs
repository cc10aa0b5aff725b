//! Reading the next part of a large copy while the last is being written. A vault is used only on
//! its caller's thread, so the work on files goes to a second one. With `threads` false, they take
//! turns.

use std::thread::{self, Scope, ScopedJoinHandle};

use crossbeam_channel::bounded;

use crate::base::{Result, worker};

/// Runs `items` up to `depth` ahead of `take`.
pub(crate) fn fetch_ahead<T: Send>(
    threads: bool,
    depth: usize,
    mut items: impl Iterator<Item = T> + Send,
    take: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    if !threads {
        return items.try_for_each(take);
    }
    let (sender, receiver) = bounded(depth);
    thread::scope(|scope| {
        spawn(scope, move || items.try_for_each(|item| sender.send(item)).is_ok())?;
        receiver.into_iter().try_for_each(take)
    })
}

/// Has `store` take each item that `fetch` hands over, while that goes on to the next.
pub(crate) fn store_behind<T: Send>(
    threads: bool,
    fetch: impl FnOnce(&mut dyn FnMut(T) -> Result<()>) -> Result<()>,
    mut store: impl FnMut(T) -> Result<()> + Send,
) -> Result<()> {
    if !threads {
        return fetch(&mut store);
    }
    let (sender, receiver) = bounded(1);
    thread::scope(|scope| {
        let storing = spawn(scope, move || receiver.into_iter().try_for_each(store))?;
        // A send fails only once `store` has failed, and that error is the one returned.
        let fetched =
            fetch(&mut move |item| sender.send(item).map_err(|_| crate::ops::task::cancelled()));
        storing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(fetched)
    })
}

fn spawn<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    body: impl FnOnce() -> T + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, T>> {
    thread::Builder::new()
        .name("koda-copy".into())
        .spawn_scoped(scope, body)
        .map_err(worker::no_thread)
}
