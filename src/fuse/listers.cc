#include "fuse/listers.h"

#include <algorithm>
#include <utility>

#include "fuse/process.h"
#include "nearfs/cache/kernel.h"

namespace nearfs::fuse {
namespace {

// A sub-lease allows for this much delay by itself.
constexpr Duration kPromptly = std::chrono::milliseconds(10);
constexpr Duration kReviewEvery = std::chrono::milliseconds(200);
// Dropping the dentries below a replaced directory takes some CPU time too.
constexpr uint64_t kTicksOfAListing = 20;
// A thread that has long been done may be waiting for a lock, behind this very recall.
constexpr Duration kLongestListing = std::chrono::seconds(10);

}  // namespace

void Listers::Note(uint32_t thread, FileId directory, std::vector<Child> children) {
  if (children.empty()) return;
  const MutexLock lock(mutex_);
  listers_.push_back({.thread = thread,
                      .directory = directory,
                      .children = std::move(children),
                      .answered = SystemClock().Now()});
  any_ = true;
  ScheduleReview();
}

void Listers::OnRequest(uint32_t thread) {
  EndIf([thread](const Lister& lister) { return lister.thread == thread; });
}

void Listers::OnChange(FileId directory) {
  EndIf([directory](const Lister& lister) { return lister.directory == directory; });
}

bool Listers::MayBeTaking(FileId file) {
  bool taking = false;
  EndIf([&](Lister& lister) {
    if (!lister.Tells(file)) return false;
    const bool done = lister.HasMovedOn();
    taking |= !done;
    return done;
  });
  return taking;
}

bool Listers::Lister::Tells(FileId file) const {
  return file == directory || std::ranges::count(children, file, &Child::file) > 0;
}

bool Listers::Lister::HasMovedOn() {
  const Activity now = ActivityOf(thread);
  if (!first_cpu_ticks) first_cpu_ticks = now.cpu_ticks;
  // Most faults sleep uninterruptibly, but not those that wait for another FUSE daemon's answer.
  const bool busy = now.state == 'R' || now.state == 'D' || MayBeListing(thread);
  return !busy || now.cpu_ticks >= *first_cpu_ticks + kTicksOfAListing ||
         SystemClock().Now() >= answered + kLongestListing;
}

void Listers::EndIf(absl::FunctionRef<bool(Lister&)> done) {
  if (!any_) return;
  const MutexLock lock(mutex_);
  listers_.remove_if([&](Lister& lister) {
    if (!done(lister)) return false;
    if (SystemClock().Now() - lister.answered <= kPromptly) return true;
    for (const Child& child : lister.children) {
      leases_.Note(lister.directory, child.name, cache::kMaxSubLease, lister.thread);
      leases_.Note(child.file, {}, cache::kMaxSubLease, lister.thread);
    }
    return true;
  });
  any_ = !listers_.empty();
}

void Listers::ScheduleReview() {
  if (!any_ || std::exchange(review_scheduled_, true)) return;
  timers_.PostAfter(kReviewEvery, [this] {
    // One that was noted just now still sleeps, as its answer has not gone yet.
    const Instant before = SystemClock().Now() - kReviewEvery;
    EndIf([before](Lister& lister) { return lister.answered < before && lister.HasMovedOn(); });
    const MutexLock lock(mutex_);
    review_scheduled_ = false;
    ScheduleReview();
  });
}

}  // namespace nearfs::fuse
