//! Running under a limit on address space, such as `ulimit -v` sets. Memory that is only reserved
//! counts against such a limit, although it costs nothing otherwise.

/// Whether this process has such a limit.
pub(crate) fn is_limited() -> bool {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `getrlimit` only writes to the struct that it is given.
    let status = unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    status == 0 && limit.rlim_cur != libc::RLIM_INFINITY
}

/// Under a limit, stops glibc from reserving a 64 MiB arena for each thread. The command's own
/// values come from another allocator, so the arenas would stay nearly empty. This must be called
/// before any thread starts.
pub(crate) fn share_malloc_arenas() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if is_limited() {
        // SAFETY: `mallopt` takes no pointers, and no other thread is allocating yet.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}
