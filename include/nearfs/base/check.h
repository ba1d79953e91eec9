#pragma once

namespace nearfs {

[[noreturn]] void InvariantBroken(const char* condition, const char* file, int line);

}  // namespace nearfs

// Stops the process, in release builds too: a crash is recoverable, wrong state on disk is not.
// Only for our own invariants. Input is refused with an Error.
#define NEARFS_CHECK(...) \
  ((__VA_ARGS__) ? void() : ::nearfs::InvariantBroken(#__VA_ARGS__, __FILE__, __LINE__))
