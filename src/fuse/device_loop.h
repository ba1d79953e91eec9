#pragma once

#include <atomic>
#include <functional>
#include <thread>
#include <vector>

#include "fuse/libfuse.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::fuse {

// Reads requests from the kernel and runs their handlers.
//
// Waking another CPU costs more than most requests, so one thread at a time reads, handles what it
// has read, and polls briefly for more. A handler that may block steps aside for another thread.
class DeviceLoop {
 public:
  // `on_unmounted` is called once if the kernel ends the session.
  DeviceLoop(fuse_session* session, std::function<void()> on_unmounted);
  ~DeviceLoop();

  // From a handler: lets another thread read while this one is busy.
  static void StepAside();

 private:
  void Work();
  bool Receive(fuse_buf& buffer);

  fuse_session* const session_;
  const std::function<void()> on_unmounted_;
  const UniqueFd stop_;
  std::atomic<bool> ended_ = false;
  Mutex turn_;  // Held by the thread that reads.
  std::vector<std::thread> threads_;
};

}  // namespace nearfs::fuse
