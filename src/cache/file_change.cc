#include "cache/file_change.h"

#include <algorithm>
#include <utility>

#include "cache/authority.h"

namespace nearfs::cache {

Result<FileChange::Way> FileChange::Choose(Core& core, Call& call, Node& node, bool needs_xld) {
  if (MayChange(core, node) && !only_synchronous_) return Way::kLocal;
  const bool synchronous = only_synchronous_ || core.mode == Mode::kWriteAround ||
                           core.clock.Now() < node.delegation.synchronous_until;
  if (needs_xld || !synchronous) {
    NEARFS_TRY(core.acquirer.AwaitXld(call, node, needs_xld));
    return Way::kParked;
  }
  NEARFS_TRY(CheckUsable(core, node));
  // The origin would recall our own delegation. Giving it up first saves a round trip.
  if (!std::exchange(yielded_, true)) core.recalls.Yield(node, Level::kNone);
  if (!node.delegation.surrender) return Way::kSynchronous;
  core.waiting.Park(call, node, Lack::kDelegation);
  return Way::kParked;
}

Progress FileChange::Send(Core& core, Call& call, const Node& node, wire::Mutation mutation) {
  return remote_.Send(core, call, std::move(mutation),
                      {.file = node.id, .under_locks = !node.locks.held.empty()});
}

void FileChange::Applied(Core& core, Node& node, const Attributes& attributes,
                         Version content_version) {
  node.attributes = attributes;
  node.content_version = content_version;
  node.pages.size = std::max(node.pages.size, attributes.size);
  node.delegation.guessed = false;
  node.used = core.clock.Now();
  core.write_back.NoteChange(node);
  local_ = true;
  key_ = node.key;
}

Step FileChange::AwaitDurable(Core& core, Call& call, FileId file, bool sync) {
  if (!local_) {
    NEARFS_ASSIGN(const wire::Answer* answered, remote_.Answer());
    return answered == nullptr ? Progress::kParked : Progress::kDone;
  }
  return commitment_.Await(core, call, file, key_, sync);
}

}  // namespace nearfs::cache
