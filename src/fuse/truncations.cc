#include "fuse/truncations.h"

#include <thread>
#include <utility>

#include "fuse/process.h"

namespace nearfs::fuse {
namespace {

// A thread that has been answered has run by then, even if we cannot see it.
constexpr Duration kSurelyApplied = std::chrono::seconds(1);
constexpr Duration kPause = std::chrono::milliseconds(1);

}  // namespace

std::shared_ptr<void> Truncations::Begin(FileId file, uint32_t thread) {
  auto unanswered = std::make_shared<bool>();
  const MutexLock lock(mutex_);
  ForgetLater(
      file, files_[file] = {.unanswered = unanswered, .thread = thread, .serial = ++last_serial_});
  return unanswered;
}

bool Truncations::Has(FileId file) {
  const MutexLock lock(mutex_);
  return files_.contains(file);
}

void Truncations::After(FileId file, Task then) {
  const MutexLock lock(mutex_);
  const auto found = files_.find(file);
  if (found == files_.end()) return pool_.Run(std::move(then));
  Await(file, found->second, std::move(then));
}

void Truncations::Await(FileId file, const Truncation& truncation, Task then) {
  if (!truncation.unanswered.expired()) {
    timers_.PostAfter(kPause, [this, file, truncation, then = std::move(then)]() mutable {
      Await(file, truncation, std::move(then));
    });
    return;
  }
  pool_.Run([this, file, truncation, then = std::move(then)]() mutable {
    // The thread sets the size first, and then waits for the pages that our read keeps locked.
    if (truncation.thread == 0) std::this_thread::sleep_for(kSurelyApplied);
    AwaitAnswerTaken(truncation.thread, SystemClock().Now() + kSurelyApplied, /*or_blocked=*/true);
    Forget(file, truncation.serial);
    then();
  });
}

void Truncations::ForgetLater(FileId file, const Truncation& truncation) {
  timers_.PostAfter(kSurelyApplied,
                    [this, file, truncation, answered = truncation.unanswered.expired()] {
                      answered ? Forget(file, truncation.serial) : ForgetLater(file, truncation);
                    });
}

void Truncations::Forget(FileId file, uint64_t serial) {
  const MutexLock lock(mutex_);
  const auto found = files_.find(file);
  if (found != files_.end() && found->second.serial == serial) files_.erase(found);
}

}  // namespace nearfs::fuse
