//! mimalloc serves Rust, RocksDB and librdkafka alike, which halves a busy console's memory.

/// Reading and learning make many short-lived lists, often freed by another thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The allocator reads the monotonic clock. A library that is preloaded to change the time, as libfaketime is, allocates
/// while it reads one, and the two would then call each other. So where one is preloaded, that clock is read from the kernel.
#[cfg(target_os = "linux")]
#[expect(unsafe_code)]
mod clock {
    use std::ffi::c_int;
    use std::sync::LazyLock;

    use nix::libc;

    // SAFETY: the name ends with a NUL, and nothing here changes the environment. Unlike `std::env`, it does not allocate.
    static IS_PRELOADED: LazyLock<bool> = LazyLock::new(|| unsafe { !libc::getenv(c"LD_PRELOAD".as_ptr()).is_null() });

    unsafe extern "C" {
        fn __real_clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int;
    }

    #[unsafe(no_mangle)]
    unsafe extern "C" fn __wrap_clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
        // SAFETY: both take just the arguments that this was given.
        unsafe {
            match clock {
                libc::CLOCK_MONOTONIC if *IS_PRELOADED => libc::syscall(libc::SYS_clock_gettime, clock, time) as c_int,
                _ => __real_clock_gettime(clock, time),
            }
        }
    }
}
