#pragma once

#include <cstdint>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "fuse/elastic_pool.h"
#include "fuse/libfuse.h"
#include "nearfs/base/ids.h"

namespace nearfs::fuse {

// Any notification makes the kernel throw away the answers to GETATTRs that are under way, and a
// cached read would then stop at an old end of the file. This gives the kernel the true size first.
// It can only raise the size, so none must arrive once the file may have been cut. Thread-safe.
class SizeRaiser {
 public:
  enum class Offer : uint64_t {};

  SizeRaiser(fuse_session* session, ElasticPool& pool) : session_(session), pool_(pool) {}

  // The size that the file has now; zero to raise none.
  Offer Propose(FileId file, uint64_t size);
  // Returns once the kernel has the newest size that is on offer. For the pool's threads.
  void Raise(FileId file);
  // Once this returns, neither that offer nor an earlier one will reach the kernel.
  void Withdraw(FileId file, Offer offer = Offer{UINT64_MAX});

 private:
  struct State {
    Offer offer{};
    uint64_t size = 0;
    std::vector<uint32_t> threads;  // That are storing.
  };

  uint64_t BeginStore(FileId file, uint32_t thread);
  void EndStore(FileId file, uint32_t thread);

  fuse_session* const session_;
  ElasticPool& pool_;
  Mutex mutex_;
  absl::flat_hash_map<FileId, State> files_ ABSL_GUARDED_BY(mutex_);
  Offer last_offer_ ABSL_GUARDED_BY(mutex_){};
};

}  // namespace nearfs::fuse
