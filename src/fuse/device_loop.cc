#include "fuse/device_loop.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <array>
#include <cstdlib>
#include <utility>

#include "nearfs/base/clock.h"
#include "nearfs/base/thread_pool.h"

namespace nearfs::fuse {
namespace {

// Bounds how many calls wait for the cache's disk at once.
constexpr int kThreads = 16;
constexpr Duration kPollFor = std::chrono::microseconds(50);

// The turn, while this thread holds it.
thread_local Mutex* held_turn = nullptr;

}  // namespace

DeviceLoop::DeviceLoop(fuse_session* session, std::function<void()> on_unmounted)
    : session_(session), on_unmounted_(std::move(on_unmounted)), stop_(eventfd(0, EFD_CLOEXEC)) {
  const int device = fuse_session_fd(session_);
  fcntl(device, F_SETFL, fcntl(device, F_GETFL) | O_NONBLOCK);
  threads_.reserve(kThreads);
  for (int i = 0; i < kThreads; ++i) threads_.emplace_back([this] { Work(); });
}

DeviceLoop::~DeviceLoop() {
  ended_ = true;
  eventfd_write(stop_.get(), 1);
  for (std::thread& thread : threads_) thread.join();
}

void DeviceLoop::StepAside() ABSL_NO_THREAD_SAFETY_ANALYSIS {
  if (Mutex* turn = std::exchange(held_turn, nullptr)) turn->Unlock();
}

void DeviceLoop::Work() ABSL_NO_THREAD_SAFETY_ANALYSIS {
  NameThisThread("fuse");
  fuse_buf buffer{};
  for (;;) {
    if (held_turn == nullptr) {
      turn_.Lock();
      held_turn = &turn_;
    }
    if (!Receive(buffer)) break;
    fuse_session_process_buf(session_, &buffer);
  }
  StepAside();
  std::free(buffer.mem);
}

bool DeviceLoop::Receive(fuse_buf& buffer) {
  const Instant poll_until = SystemClock().Now() + kPollFor;
  while (!ended_) {
    const int got = fuse_session_receive_buf(session_, &buffer);
    if (got > 0) return true;
    if (got != -EAGAIN && got != -EINTR) {
      if (!ended_.exchange(true)) on_unmounted_();
    } else if (SystemClock().Now() >= poll_until) {
      std::array<pollfd, 2> sources = {{{.fd = fuse_session_fd(session_), .events = POLLIN},
                                        {.fd = stop_.get(), .events = POLLIN}}};
      poll(sources.data(), sources.size(), -1);
    }
  }
  return false;
}

}  // namespace nearfs::fuse
