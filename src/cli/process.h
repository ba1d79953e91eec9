#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/clock.h"
#include "nearfs/base/result.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::cli {

// Ignores SIGPIPE, and takes as many descriptors as the hard limit allows.
void PrepareProcess();

// Sends systemd a state such as "READY=1", if it has started us and wants to know.
void TellServiceManager(std::string_view state);

// What a daemon's main thread waits on: SIGTERM, SIGINT, or another thread.
class Alarm {
 public:
  enum class Cause : uint8_t { kTimeout, kSignal, kWoken };

  // Blocks both signals, so it must come before any other thread, which inherits that.
  Alarm();

  // Thread-safe.
  void Wake();

  // A signal or a Wake ends one wait, even if it came earlier.
  Cause Wait(std::optional<Duration> most = std::nullopt);

  // Takes a signal that has come, without waiting.
  bool Signalled();

 private:
  UniqueFd signals_;
  UniqueFd wakes_;
};

// Runs `daemon` in a child process, which calls `ready` once it serves. The parent then returns
// success, or else the error with which `daemon` ended. The child returns when `daemon` does. There
// must be no other threads yet.
Status RunInBackground(const std::function<Status(const std::function<void()>& ready)>& daemon);

// Runs a program from PATH. If it fails, the error is what it printed.
Status RunProgram(std::vector<std::string> argv);

// Whether the process has been killed, but one of its threads cannot leave the kernel.
bool IsDying(pid_t process);

// Waits for the end of a process that is not our child.
class ProcessWatch {
 public:
  explicit ProcessWatch(pid_t process);

  // Returns at once if the process cannot be watched.
  void AwaitEnd(Duration most) const;

 private:
  UniqueFd process_;
};

}  // namespace nearfs::cli
