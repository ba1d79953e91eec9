#include "fuse/size_raiser.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <future>

#include "fuse/process.h"
#include "nearfs/cache/kernel.h"

namespace nearfs::fuse {
namespace {

// The kernel raises its size for a store before it copies the bytes. This byte cannot be read, so
// nothing else changes. Blocks, after raising the size, while a read keeps the last page locked.
void StoreUnreadableLastByte(fuse_session* session, FileId file, uint64_t size) {
  fuse_notify_store_out store{.nodeid = Raw(file), .offset = size - 1, .size = 1};
  fuse_out_header header{.len = sizeof header + sizeof store + 1, .error = FUSE_NOTIFY_STORE};
  const std::array<iovec, 3> parts = {
      {{&header, sizeof header}, {&store, sizeof store}, {nullptr, 1}}};
  std::ignore = writev(fuse_session_fd(session), parts.data(), parts.size());
}

void AwaitRaised(uint32_t thread) {
  constexpr Duration kEvenIfStarved = std::chrono::seconds(10);
  AwaitAnswerTaken(thread, SystemClock().Now() + kEvenIfStarved, /*or_blocked=*/true);
}

}  // namespace

SizeRaiser::Offer SizeRaiser::Propose(FileId file, uint64_t size) {
  const MutexLock lock(mutex_);
  last_offer_ = Next(last_offer_);
  if (size > 0) {
    files_[file].offer = last_offer_;
    files_[file].size = size;
  }
  return last_offer_;
}

void SizeRaiser::Raise(FileId file) {
  // Shared, as a pool that is stopping drops the task, and a broken promise would throw.
  const auto started = std::make_shared<std::promise<uint32_t>>();
  std::future<uint32_t> storing = started->get_future();
  pool_.Run([this, file, started] {
    const auto thread = static_cast<uint32_t>(gettid());
    const uint64_t size = BeginStore(file, thread);
    started->set_value(thread);
    if (size == 0) return;
    StoreUnreadableLastByte(session_, file, size);
    EndStore(file, thread);
  });
  if (storing.wait_for(cache::kMaxSubLease) == std::future_status::ready)
    AwaitRaised(storing.get());
}

void SizeRaiser::Withdraw(FileId file, Offer offer) {
  std::vector<uint32_t> threads;
  {
    const MutexLock lock(mutex_);
    const auto found = files_.find(file);
    if (found == files_.end()) return;
    if (found->second.offer <= offer) found->second.size = 0;
    threads = found->second.threads;
    if (found->second.size == 0 && threads.empty()) files_.erase(found);
  }
  for (const uint32_t thread : threads) AwaitRaised(thread);
}

uint64_t SizeRaiser::BeginStore(FileId file, uint32_t thread) {
  const MutexLock lock(mutex_);
  const auto found = files_.find(file);
  if (found == files_.end() || found->second.size == 0) return 0;
  found->second.threads.push_back(thread);
  return found->second.size;
}

void SizeRaiser::EndStore(FileId file, uint32_t thread) {
  const MutexLock lock(mutex_);
  State& state = files_.at(file);
  std::erase(state.threads, thread);
  if (state.size == 0 && state.threads.empty()) files_.erase(file);
}

}  // namespace nearfs::fuse
