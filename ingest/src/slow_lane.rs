//! Moves a connection to other threads while its message is costly, so that nothing that is done to the message, now or in
//! a later release, can hold up small mail on the doors' own threads.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use tokio::runtime::Handle;

/// The most bytes that are passed over on the doors' own threads.
const MAX_QUICK_BYTES: usize = 256 << 10;

tokio::task_local! {
    static IS_SLOW: Arc<AtomicBool>;
}

/// Says that so many bytes are about to be passed over. It takes effect when the connection next waits.
pub(crate) fn expect(bytes: usize) -> bool {
    bytes > MAX_QUICK_BYTES && IS_SLOW.try_with(|is_slow| is_slow.store(true, Ordering::Relaxed)).is_ok()
}

/// The same, with effect at once.
pub(crate) async fn enter_for(bytes: usize) {
    if expect(bytes) {
        tokio::task::yield_now().await;
    }
}

pub(crate) fn leave() {
    let _ = IS_SLOW.try_with(|is_slow| is_slow.store(false, Ordering::Relaxed));
}

/// Returns whether `work` has ended. Otherwise it belongs in the other lane.
async fn run_in_lane(mut work: Pin<&mut impl Future>, doors: &Handle, has_moved: impl Fn() -> bool) -> bool {
    poll_fn(|context| {
        // A connection that it opens may later serve small mail, so the slow threads must not be the ones that watch it.
        let _entered = doors.enter();
        match work.as_mut().poll(context) {
            Poll::Ready(_) => Poll::Ready(true),
            Poll::Pending if has_moved() => Poll::Ready(false),
            Poll::Pending => Poll::Pending,
        }
    })
    .await
}

pub(crate) async fn serve(slow_lane: Handle, connection: impl Future + Send + 'static) {
    let is_slow = Arc::new(AtomicBool::new(false));
    let mut work = Box::pin(IS_SLOW.scope(is_slow.clone(), connection));
    let doors = Handle::current();
    while !run_in_lane(work.as_mut(), &doors, || is_slow.load(Ordering::Relaxed)).await {
        let (doors, is_slow) = (doors.clone(), is_slow.clone());
        let slowly = async move {
            let has_ended = run_in_lane(work.as_mut(), &doors, || !is_slow.load(Ordering::Relaxed)).await;
            (!has_ended).then_some(work)
        };
        let Ok(Some(rest)) = slow_lane.spawn(slowly).await else { return };
        work = rest;
    }
}

#[cfg(test)]
mod tests {
    use tokio::runtime::Builder;

    use super::*;

    #[test]
    fn only_a_costly_message_leaves_the_doors_threads() {
        let runtime = |name| Builder::new_multi_thread().worker_threads(1).thread_name(name).build().unwrap();
        let [doors, slow] = ["doors", "slow"].map(runtime);
        let (seen, threads) = std::sync::mpsc::channel();
        let connection = async move {
            for bytes in [1000, 1 << 20, 1000] {
                enter_for(bytes).await;
                seen.send(std::thread::current().name().unwrap().to_owned()).unwrap();
                leave();
                tokio::task::yield_now().await;
            }
        };
        doors.spawn(serve(slow.handle().clone(), connection));
        assert_eq!(Vec::from_iter(threads), ["doors", "slow", "doors"]);
    }
}
