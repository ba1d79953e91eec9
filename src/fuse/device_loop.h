#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "fuse/libfuse.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::fuse {

// Reads requests from the kernel and runs their handlers.
//
// Waking another CPU costs more than most requests, so one thread at a time has the turn: it reads,
// handles what it has read, and polls briefly for more. A handler that may block gives the turn up,
// but another thread wakes only if a request comes before the handler is back.
class DeviceLoop {
 public:
  // `on_unmounted` is called once if the kernel ends the session.
  static Result<std::unique_ptr<DeviceLoop>> Start(fuse_session* session,
                                                   std::function<void()> on_unmounted);
  ~DeviceLoop();

  // From a handler: lets another thread read while this one is busy.
  static void StepAside();

 private:
  DeviceLoop(fuse_session* session, std::function<void()> on_unmounted);

  Status Prepare();
  // True if this thread has the turn now.
  bool TakeTurn();
  void Work();
  // False if nothing comes soon.
  bool Receive(fuse_buf& buffer);

  fuse_session* const session_;
  const int device_;
  const std::function<void()> on_unmounted_;
  UniqueFd stop_;
  // Idle threads sleep on this epoll. While the turn is free, a request wakes one of them.
  UniqueFd alarm_;
  Mutex mutex_;
  bool turn_taken_ ABSL_GUARDED_BY(mutex_) = false;
  std::atomic<bool> ended_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace nearfs::fuse
