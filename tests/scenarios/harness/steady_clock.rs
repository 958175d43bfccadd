//! Is loaded before libfaketime, and keeps the monotonic clock away from it. The allocator reads that clock, and
//! libfaketime allocates while it holds its lock.

use std::ffi::{c_char, c_int, c_long, c_void};
use std::sync::OnceLock;

const CLOCK_MONOTONIC: c_int = 1;
const SYS_CLOCK_GETTIME: c_long = if cfg!(target_arch = "x86_64") { 228 } else { 113 };
const RTLD_NEXT: *mut c_void = -1isize as _;

type Reader = unsafe extern "C" fn(c_int, *mut c_void) -> c_int;

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> Reader;
    fn syscall(number: c_long, ...) -> c_long;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: c_int, time: *mut c_void) -> c_int {
    static NEXT: OnceLock<Reader> = OnceLock::new();
    // SAFETY: both take just the arguments that this was given.
    unsafe {
        match clock {
            CLOCK_MONOTONIC => syscall(SYS_CLOCK_GETTIME, clock, time) as c_int,
            _ => NEXT.get_or_init(|| dlsym(RTLD_NEXT, c"clock_gettime".as_ptr()))(clock, time),
        }
    }
}
