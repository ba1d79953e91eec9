#include <algorithm>
#include <utility>

#include "cache/authority.h"
#include "cache/file_change.h"
#include "cache/labels.h"
#include "cache/name_change.h"
#include "cache/operations.h"
#include "cache/sectors.h"
#include "cache/squash.h"

namespace nearfs::cache::op {
namespace {

// An origin that is not root would refuse these at write-back, which is too late.
Status CheckAllowed(const wire::Limits& limits, const Attributes& now,
                    const AttributeChange& change) {
  if (change.size > limits.file_bytes()) return Fail(EFBIG);
  if (limits.privileged()) return {};
  const bool new_owner = change.uid && change.uid != now.uid;
  const bool new_group = change.gid && change.gid != now.gid;
  const bool foreign_group =
      new_group && std::count(limits.gids().begin(), limits.gids().end(), change.gid) == 0;
  const bool new_times = (change.atime || change.mtime) && !change.size;
  const bool foreign_file = now.uid != limits.uid() && (new_group || change.mode || new_times);
  if (new_owner || foreign_group || foreign_file) return Fail(EPERM, "the origin is not root");
  return {};
}

wire::Mutation ToMutation(FileId file, const AttributeChange& change) {
  wire::Mutation mutation;
  wire::Mutation::SetAttributes& set = *mutation.mutable_set_attributes();
  set.set_file(Raw(file));
  if (change.mode) set.set_mode(*change.mode);
  if (change.uid) set.set_uid(*change.uid);
  if (change.gid) set.set_gid(*change.gid);
  if (change.size) set.set_size(*change.size);
  if (change.atime) *set.mutable_atime() = ToWire(*change.atime);
  if (change.mtime) *set.mutable_mtime() = ToWire(*change.mtime);
  return mutation;
}

class SetAttributesAttempt {
 public:
  SetAttributesAttempt(Core& core, FileId file, AttributeChange wanted, Reply<const Stat&> reply)
      : core_(core), file_(file), wanted_(wanted), reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    if (!change_.begun() && !of_other_type_) {
      const Nodes::Locked node = core_.nodes.Lock(file_);
      if (Step step = Begin(call, *node); step != Progress::kDone) return step;
    }
    Step step = of_other_type_ ? of_other_type_->Run(core_, call)
                               : change_.AwaitDurable(core_, call, file_, /*sync=*/false);
    if (step != Progress::kDone) return step;
    const Nodes::Locked node = core_.nodes.Lock(file_);
    if (!node->described) return Fail(ESTALE);
    reply_(StatFor(core_, *node));
    return Progress::kDone;
  }

 private:
  Step Begin(Call& call, Node& node) {
    if (!node.described) return core_.acquirer.AwaitData(call, node, /*with_content=*/false);
    NEARFS_TRY(CheckSquashedChange(core_, call.caller(), node, ToMutation(file_, wanted_)));
    if (MayChange(core_, node)) {
      NEARFS_TRY(CheckAllowed(core_.folder.limits(), node.attributes, wanted_));
      if (node.delegation.guessed) core_.last_guess = core_.clock.Now();
    } else if (!wanted_.size && !call.has_waited()) {
      core_.scout.NoteMiss(Scout::Need::kXlds,
                           node.attributes.is_directory() ? node.id : node.parent);
    }
    if (!node.attributes.is_regular()) {
      of_other_type_.emplace(ToMutation(file_, wanted_));
      return Progress::kDone;
    }
    // The kernel holds dirty pages back during a truncation, and a surrender waits for them.
    if (wanted_.size && node.opens.mapping > 0 && AcceptsPages(node)) return Apply(node);
    NEARFS_ASSIGN(const auto way, change_.Choose(core_, call, node, /*needs_xld=*/false));
    if (way == FileChange::Way::kParked) return Progress::kParked;
    if (way == FileChange::Way::kLocal) return Apply(node);
    return change_.Send(core_, call, node, ToMutation(file_, wanted_));
  }

  Step Apply(Node& node) {
    Attributes next = node.attributes;
    next.ctime = core_.clock.WallTime();
    if (wanted_.mode) next.mode = next.type() | (*wanted_.mode & kPermissionBits);
    next.uid = wanted_.uid.value_or(next.uid);
    next.gid = wanted_.gid.value_or(next.gid);
    next.size = wanted_.size.value_or(next.size);
    next.atime = wanted_.atime.value_or(next.atime);
    next.mtime = wanted_.mtime.value_or(wanted_.size ? next.ctime : next.mtime);
    const Version version =
        next.size == node.attributes.size ? node.content_version : ChangedVersion(node);

    if (!node.stored) NEARFS_TRY(Save(core_.store, node));
    const Range cut{.begin = next.size, .end = kWholeFile.end};
    if (next.size < node.attributes.size) {
      next.sectors = std::min(SectorsAfterEmptying(core_.store, node, cut),
                              RoundUp(next.size, kBlockBytes) / kSectorBytes);
    }
    NEARFS_TRY(core_.store.Resize(node.key, next.size, LabelOf(node, next, version)));
    node.pages.size_shown.reset();
    Fetcher::Supersede(node, cut);
    if (wanted_.size) node.dirt.reserved.Remove(cut);
    change_.Applied(core_, node, next, version);
    return Progress::kDone;
  }

  Core& core_;
  FileId file_;
  AttributeChange wanted_;
  Reply<const Stat&> reply_;
  FileChange change_;
  std::optional<NameChange> of_other_type_;
};

}  // namespace

Attempt SetAttributes(Core& core, FileId file, AttributeChange change, Reply<const Stat&> reply) {
  return SetAttributesAttempt(core, file, change, std::move(reply));
}

}  // namespace nearfs::cache::op
