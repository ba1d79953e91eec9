#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "nearfs/base/result.h"
#include "nearfs/cache/cache.h"

namespace nearfs::fuse {

// The type of our mounts in /proc/self/mountinfo.
inline constexpr std::string_view kMountType = "fuse.nearfs";

// A cache, served to the kernel by threads of its own.
class Mount {
 public:
  struct Options {
    std::string mountpoint;
    std::string source;                // What `df` shows.
    std::vector<std::string> options;  // Each as after -o: "noatime", "ro".
    // Called once, from any thread, when the kernel ends the mount.
    std::function<void()> on_unmounted;
  };

  // Fails if this process cannot mount at all, or if libfuse does not know one of the options.
  static Status Probe(const std::vector<std::string>& options);

  // Returns once the mount works. Root's mount is open to all users. `cache` must be running, and
  // must keep running until the mount is destroyed.
  static Result<std::unique_ptr<Mount>> Start(Options options, cache::Cache& cache);

  // Fails all waiting calls, detaches the mount if it is still there, and stops the threads.
  virtual ~Mount() = default;
};

}  // namespace nearfs::fuse
