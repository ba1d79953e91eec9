#pragma once

#include <memory>
#include <string>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "fuse/cached_acls.h"
#include "fuse/elastic_pool.h"
#include "fuse/libfuse.h"
#include "fuse/requests.h"
#include "fuse/size_raiser.h"
#include "fuse/sub_leases.h"
#include "nearfs/cache/kernel.h"

namespace nearfs::fuse {

// Empties the kernel's caches. A notification blocks on whatever a parked request keeps locked, and
// that request may be waiting for this very recall. So notifications run on threads of their own,
// and nothing depends on any one of them returning:
//  - Names and attributes are gone when the notifications return, or their sub-leases run out.
//  - Pages are dropped around those that reads keep locked. If another read gets in the way, a new
//    round goes around that one too.
class Invalidator final : public cache::Kernel {
 public:
  Invalidator(fuse_session* session, Requests& requests, SubLeases& leases, Listers& listers,
              CachedAcls& acls, Executor& timers)
      : session_(session),
        requests_(requests),
        leases_(leases),
        listers_(listers),
        acls_(acls),
        timers_(timers),
        pool_(timers) {}

  void Invalidate(FileId file, const Stale& stale, Task done) override;
  void ExpireName(FileId directory, std::string name);
  // Must come just before the answer to a truncation.
  void ForgetSize(FileId file) { sizes_.Withdraw(file); }

  // Counts all as done. Requests must still be answered meanwhile, or a notification may not
  // return.
  void Stop();

 private:
  struct Job;
  using JobPtr = std::shared_ptr<Job>;

  void ExpireSmallerSize(FileId file, uint64_t size);
  void RaiseSize(Job& job);
  SubLeases::Outstanding LeasesOn(FileId file);
  void BeginMetadata(const JobPtr& job);
  bool DropMetadata(Job& job, const SubLeases::Outstanding& leases);
  void EndMetadata(const JobPtr& job);
  void SupervisePages(const JobPtr& job, std::optional<std::vector<Range>> avoided, Duration pause);
  void DropPages(const JobPtr& job, const std::vector<Range>& avoided);
  void Finish(const JobPtr& job);

  fuse_session* const session_;
  Requests& requests_;
  SubLeases& leases_;
  Listers& listers_;
  CachedAcls& acls_;
  Executor& timers_;
  ElasticPool pool_;
  SizeRaiser sizes_{session_, pool_};
  Mutex mutex_;
  absl::flat_hash_set<JobPtr> jobs_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::fuse
