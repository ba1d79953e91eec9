#include "fuse/device_loop.h"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <cstdlib>
#include <utility>

#include "nearfs/base/clock.h"
#include "nearfs/base/thread_pool.h"

namespace nearfs::fuse {
namespace {

// Bounds how many calls wait for the cache's disk at once.
constexpr int kThreads = 16;
constexpr Duration kPollFor = std::chrono::microseconds(50);
constexpr std::string_view kWatching = "watch the FUSE device";

// The loop whose turn this thread has.
thread_local DeviceLoop* reading_for = nullptr;

Status Watch(const UniqueFd& epoll, int source, uint32_t flags) {
  epoll_event event{.events = EPOLLIN | flags, .data = {}};
  return CheckCall(epoll_ctl(epoll.get(), EPOLL_CTL_ADD, source, &event), kWatching);
}

}  // namespace

Result<std::unique_ptr<DeviceLoop>> DeviceLoop::Start(fuse_session* session,
                                                      std::function<void()> on_unmounted) {
  std::unique_ptr<DeviceLoop> loop(new DeviceLoop(session, std::move(on_unmounted)));
  NEARFS_TRY(loop->Prepare());
  for (int i = 0; i < kThreads; ++i) loop->threads_.emplace_back(&DeviceLoop::Work, loop.get());
  return loop;
}

DeviceLoop::DeviceLoop(fuse_session* session, std::function<void()> on_unmounted)
    : session_(session),
      device_(fuse_session_fd(session)),
      on_unmounted_(std::move(on_unmounted)) {}

DeviceLoop::~DeviceLoop() {
  ended_ = true;
  eventfd_write(stop_.get(), 1);
  for (std::thread& thread : threads_) thread.join();
}

Status DeviceLoop::Prepare() {
  stop_ = UniqueFd(eventfd(0, EFD_CLOEXEC));
  NEARFS_TRY(CheckCall(stop_.get(), kWatching));
  alarm_ = UniqueFd(epoll_create1(EPOLL_CLOEXEC));
  NEARFS_TRY(CheckCall(alarm_.get(), kWatching));
  NEARFS_TRY(CheckCall(fcntl(device_, F_SETFL, fcntl(device_, F_GETFL) | O_NONBLOCK), kWatching));
  NEARFS_TRY(Watch(alarm_, stop_.get(), 0));
  return Watch(alarm_, device_, EPOLLONESHOT);
}

void DeviceLoop::StepAside() {
  DeviceLoop* const loop = reading_for;
  if (loop == nullptr) return;
  const MutexLock lock(loop->mutex_);
  // If no other thread could be woken, this one keeps the turn.
  if (!Watch(loop->alarm_, loop->device_, EPOLLONESHOT)) return;
  loop->turn_taken_ = false;
  reading_for = nullptr;
}

bool DeviceLoop::TakeTurn() {
  if (reading_for != nullptr) return true;
  const MutexLock lock(mutex_);
  if (std::exchange(turn_taken_, true)) return false;
  reading_for = this;
  // An empty mask would not do: the device wakes its watchers without saying for what.
  epoll_ctl(alarm_.get(), EPOLL_CTL_DEL, device_, nullptr);
  return true;
}

void DeviceLoop::Work() {
  NameThisThread("fuse");
  fuse_buf buffer{};
  while (!ended_) {
    epoll_event event{};
    if (reading_for == nullptr) epoll_wait(alarm_.get(), &event, 1, -1);
    while (TakeTurn() && Receive(buffer)) fuse_session_process_buf(session_, &buffer);
    StepAside();
  }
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
      break;
    }
  }
  return false;
}

}  // namespace nearfs::fuse
