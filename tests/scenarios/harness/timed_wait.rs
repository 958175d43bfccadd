//! A library of its own, to be loaded beside libfaketime. That does not know C11's timed wait, which librdkafka uses, so
//! each such wait would be off by as much as the clock is. This sends it through POSIX's, which libfaketime corrects.

use std::ffi::{c_int, c_void};

const ETIMEDOUT: c_int = 110;
const THRD_TIMEDOUT: c_int = 4;

unsafe extern "C" {
    fn pthread_cond_timedwait(condition: *mut c_void, mutex: *mut c_void, deadline: *const c_void) -> c_int;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn cnd_timedwait(condition: *mut c_void, mutex: *mut c_void, deadline: *const c_void) -> c_int {
    // SAFETY: in glibc, C11's conditions and mutexes are POSIX's.
    match unsafe { pthread_cond_timedwait(condition, mutex, deadline) } {
        ETIMEDOUT => THRD_TIMEDOUT,
        outcome => outcome,
    }
}
