#include "fuse/invalidator.h"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <mutex>
#include <thread>
#include <utility>

#include "fuse/process.h"
#include "nearfs/base/range_set.h"
#include "nearfs/model/lock_set.h"

namespace nearfs::fuse {
namespace {

constexpr Duration kFirstLook = std::chrono::milliseconds(5);
constexpr Duration kLatestLook = std::chrono::milliseconds(100);

void Expire(fuse_session* session, FileId directory, const std::string& name) {
  // Dropping the entry outright would detach the mounts below it, and break getcwd there.
  fuse_lowlevel_notify_expire_entry(session, Raw(directory), name.c_str(), name.size(),
                                    FUSE_LL_EXPIRE_ONLY);
}

}  // namespace

struct Invalidator::Job {
  FileId file{};
  Range pages;
  SizeRaiser::Offer offer{};
  bool raises_size = false;
  std::once_flag size_told;
  Task done;
  std::atomic<bool> metadata_gone = false;
  std::atomic<bool> finished = false;
};

void Invalidator::Invalidate(FileId file, const Stale& stale, Task done) {
  if (stale.size && !stale.metadata) ExpireSmallerSize(file, *stale.size);
  const bool has_metadata =
      stale.metadata && (listers_.MayBeTaking(file) || LeasesOn(file).until > SystemClock().Now());
  const uint64_t size = stale.metadata ? stale.size.value_or(0) : 0;
  if (!has_metadata && stale.pages.empty()) {
    if (stale.metadata) sizes_.Withdraw(file);
    return done();
  }

  const auto job = std::make_shared<Job>();
  job->file = file;
  job->pages = stale.pages;
  if (stale.metadata) job->offer = sizes_.Propose(file, size);
  job->raises_size = size > 0;
  job->done = std::move(done);
  {
    const MutexLock lock(mutex_);
    jobs_.insert(job);
  }
  has_metadata ? BeginMetadata(job) : EndMetadata(job);
}

SubLeases::Outstanding Invalidator::LeasesOn(FileId file) {
  SubLeases::Outstanding leases = leases_.Of(file);
  const Instant now = SystemClock().Now();
  if (leases.until <= now && acls_.WasAsked(file)) leases.until = now + cache::kMaxSubLease;
  return leases;
}

void Invalidator::BeginMetadata(const JobPtr& job) {
  if (job->finished) return;
  if (listers_.MayBeTaking(job->file)) {
    return timers_.PostAfter(std::chrono::milliseconds(1), [this, job] { BeginMetadata(job); });
  }
  SubLeases::Outstanding leases = LeasesOn(job->file);
  const Duration left = leases.until - SystemClock().Now();
  if (left <= Duration()) return EndMetadata(job);
  timers_.PostAfter(left, [this, job] { EndMetadata(job); });
  pool_.Run([this, job, leases = std::move(leases)] {
    if (DropMetadata(*job, leases)) EndMetadata(job);
  });
}

void Invalidator::ExpireName(FileId directory, std::string name) {
  pool_.Run([this, directory, name = std::move(name)] { Expire(session_, directory, name); });
}

void Invalidator::Stop() {
  std::vector<JobPtr> jobs;
  {
    const MutexLock lock(mutex_);
    jobs.assign(jobs_.begin(), jobs_.end());
  }
  for (const JobPtr& job : jobs) {
    job->metadata_gone = true;
    Finish(job);
  }
  pool_.Stop();
}

// Storing nothing at the true end makes the kernel ask again if it believes in an earlier one. This
// never blocks. It does not raise the kernel's size: only a store of some bytes would.
void Invalidator::ExpireSmallerSize(FileId file, uint64_t size) {
  fuse_bufvec nothing{.count = 1};
  fuse_lowlevel_notify_store(session_, Raw(file), static_cast<off_t>(size), &nothing,
                             FUSE_BUF_NO_SPLICE);
  requests_.MarkOvertaken(file);
}

void Invalidator::RaiseSize(Job& job) {
  if (!job.raises_size) return;
  std::call_once(job.size_told, [&] {
    sizes_.Raise(job.file);
    requests_.MarkOvertaken(job.file);
  });
}

// False if it must be left to the sub-leases' end.
bool Invalidator::DropMetadata(Job& job, const SubLeases::Outstanding& leases) {
  // An answer that the kernel applied after the notification would stay cached.
  for (const uint32_t thread : leases.threads) {
    if (!AwaitAnswerTaken(thread, leases.until)) return false;
  }
  RaiseSize(job);
  fuse_lowlevel_notify_inval_inode(session_, Raw(job.file), -1, 0);
  requests_.MarkOvertaken(job.file);
  for (const std::string& name : leases.names) {
    // A daemon that is killed while stuck in the kernel does not die, so we avoid that if we can.
    while (requests_.IsLocked(job.file) && !job.metadata_gone) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    if (job.metadata_gone) return false;
    Expire(session_, job.file, name);
  }
  return true;
}

void Invalidator::EndMetadata(const JobPtr& job) {
  if (job->metadata_gone.exchange(true)) return;
  if (job->pages.empty()) return Finish(job);
  SupervisePages(job, std::nullopt, kFirstLook);
}

void Invalidator::SupervisePages(const JobPtr& job, std::optional<std::vector<Range>> avoided,
                                 Duration pause) {
  if (job->finished) return;
  std::vector<Range> locked = requests_.LockedPages(job->file);
  if (locked != avoided) {
    pool_.Run([this, job, locked] { DropPages(job, locked); });
    pause = kFirstLook;
  }
  timers_.PostAfter(pause, [this, job, locked = std::move(locked), pause] {
    SupervisePages(job, locked, std::min(2 * pause, kLatestLook));
  });
}

void Invalidator::DropPages(const JobPtr& job, const std::vector<Range>& avoided) {
  static const auto kPageBytes = static_cast<uint64_t>(sysconf(_SC_PAGESIZE));
  RaiseSize(*job);
  RangeSet ranges({.begin = RoundDown(job->pages.begin, kPageBytes), .end = job->pages.end});
  for (const Range locked : avoided) ranges.Remove(locked);
  for (const Range range : ranges.ranges()) {
    if (job->finished) return;
    const uint64_t length = range.end >= kWholeFile.end ? 0 : range.size();
    requests_.MarkOvertaken(job->file);
    fuse_lowlevel_notify_inval_inode(session_, Raw(job->file), static_cast<off_t>(range.begin),
                                     static_cast<off_t>(length));
    requests_.MarkOvertaken(job->file);
  }
  Finish(job);
}

void Invalidator::Finish(const JobPtr& job) {
  if (job->finished.exchange(true)) return;
  sizes_.Withdraw(job->file, job->offer);
  job->done();
  const MutexLock lock(mutex_);
  jobs_.erase(job);
}

}  // namespace nearfs::fuse
