#include "store/upkeep.h"

#include <tuple>

#include "nearfs/base/thread_pool.h"

namespace nearfs::store {
namespace {

constexpr int kThreads = 4;  // One for each chore, since they mostly wait for the disk.
constexpr uint64_t kWriteOutBytes = 4 * kMiB;
// These bound how much data recovery must verify.
constexpr uint64_t kCommitSoonBytes = 128 * kMiB;
constexpr uint64_t kCommitNowBytes = 320 * kMiB;

}  // namespace

// Failures are dropped here. Those that matter stop the store, and so reach the next call.
Upkeep::Upkeep(Executor* executor, Volume& volume, Committer& committer, Checkpointer& checkpointer,
               Evictor& evictor)
    : committer_(committer),
      checkpointer_(checkpointer),
      evictor_(evictor),
      own_executor_(executor == nullptr ? std::make_unique<ThreadPool>("nearfs-store", kThreads)
                                        : nullptr),
      executor_(executor == nullptr ? *own_executor_ : *executor),
      write_out_(executor_, [&volume] { volume.StartWriteOut(); }),
      commit_(executor_, [&committer] { std::ignore = committer.CommitAll(); }),
      checkpoint_(executor_,
                  [&checkpointer] {
                    if (checkpointer.wanted()) std::ignore = checkpointer.Run();
                  }),
      evict_(executor_, [&evictor] { std::ignore = evictor.Run(); }) {}

void Upkeep::AfterChange(uint64_t placed_bytes) {
  if (placed_bytes > 0) {
    committer_.AddUnsealed(placed_bytes);
    const uint64_t before = placed_bytes_.fetch_add(placed_bytes);
    if ((before % kWriteOutBytes) + placed_bytes >= kWriteOutBytes) write_out_.Request();
    const uint64_t unsealed = committer_.unsealed_bytes();
    if (unsealed > kCommitNowBytes) {
      std::ignore = committer_.CommitAll();
    } else if (unsealed > kCommitSoonBytes) {
      commit_.Request();
    }
  }
  if (evictor_.wanted()) {
    evict_.Request();
    std::ignore = evictor_.MakeRoomInIndex();
  }
  if (checkpointer_.wanted()) checkpoint_.Request();
}

}  // namespace nearfs::store
