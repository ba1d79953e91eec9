#include <algorithm>
#include <deque>
#include <utility>

#include "cache/authority.h"
#include "cache/name_change.h"
#include "cache/operations.h"
#include "nearfs/model/acl.h"

namespace nearfs::cache::op {
namespace {

struct Description {
  Attributes attributes;
  Xattrs xattrs;
};

// As of some moment during the call, or nothing if it is now parked.
Result<std::optional<Description>> AwaitXattrs(Core& core, Call& call, Node& node,
                                               Acquirer::Look& look) {
  // `ls -l` asks for these too, and must flush no data.
  NEARFS_ASSIGN(const auto stat, core.acquirer.Attributes(call, node, look));
  if (!stat) return std::nullopt;
  const bool probed =
      look.probe != 0 && node.asked.probes_answered >= look.probe && node.asked.probed;
  // A mount hears of them when it attaches. Until then it can do without, unless an ACL decides who
  // may use the file.
  if (!probed && !node.xattrs && !node.removed && (node.had_acl || !ServesStale(core, node))) {
    core.waiting.ParkAll(call, node.id, Lack::kLease);
    return std::nullopt;
  }
  Description found = probed ? Description{node.asked.probed->attributes, node.asked.probed->xattrs}
                             : Description{stat->attributes, node.xattrs.value_or(Xattrs())};
  for (auto& [name, value] : found.xattrs) {
    if (name == kAccessAcl) value = AclWithMode(std::move(value), found.attributes.mode);
  }
  return found;
}

// The ACL and the mode are separate changes. No state in between gives anyone more than the first
// or the last does.
class SetAclAttempt {
 public:
  SetAclAttempt(Core& core, AclChange change, Reply<> reply)
      : core_(core), change_(std::move(change)), reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    if (!steps_) {
      const Nodes::Locked node = core_.nodes.Lock(change_.file);
      NEARFS_ASSIGN(const auto now, AwaitXattrs(core_, call, *node, look_));
      if (!now) return Progress::kParked;
      Plan(call.caller(), *now);
    }
    for (; !steps_->empty(); steps_->pop_front()) {
      if (Step step = steps_->front()(call); step != Progress::kDone) return step;
    }
    reply_();
    return Progress::kDone;
  }

 private:
  void Plan(const Caller& caller, const Description& now) {
    steps_.emplace();
    const bool sets_mode = change_.name == kAccessAcl && !change_.acl.empty();
    const bool stored = sets_mode ? IsExtendedAcl(change_.acl) : !change_.acl.empty();
    const std::string* old = FindXattr(now.xattrs, change_.name);
    // A copy often gets the ACL that it has already inherited.
    const bool same =
        sets_mode && old != nullptr && *old == AclWithMode(change_.acl, now.attributes.mode);
    const bool sets_xattr = (stored || old != nullptr) && !same;
    if (!sets_mode) {
      if (sets_xattr) AddXattr(stored);
      return;
    }
    const uint32_t old_mode = now.attributes.mode & kPermissionBits;
    uint32_t mode = (old_mode & ~ACCESSPERMS) | ModeOfAcl(change_.acl);
    const bool in_group = caller.gid == now.attributes.gid ||
                          std::ranges::count(change_.groups, now.attributes.gid) > 0;
    if (caller.uid != 0 && !in_group) mode &= ~S_ISGID;
    const uint32_t between = sets_xattr ? old_mode & mode : old_mode;
    // An origin that cannot store the ACL must refuse before anything has changed.
    const bool doomed = stored && !CanStore(core_.folder.limits(), XattrKind::kAcl);
    if (between != old_mode && !doomed) AddMode(between);
    if (sets_xattr) AddXattr(stored);
    if (mode != between || !sets_xattr) AddMode(mode);
  }

  void AddMode(uint32_t mode) {
    steps_->push_back(SetAttributes(core_, change_.file, {.mode = mode}, [](const Stat&) {}));
  }

  void AddXattr(bool stored) {
    wire::Mutation::SetXattr set;
    set.set_file(Raw(change_.file));
    set.set_remove(!stored);
    set.mutable_xattr()->set_name(change_.name);
    if (stored) set.mutable_xattr()->set_value(change_.acl);
    steps_->push_back(SetXattr(core_, std::move(set), [] {}));
  }

  Core& core_;
  AclChange change_;
  Reply<> reply_;
  Acquirer::Look look_;
  std::optional<std::deque<Attempt>> steps_;
};

}  // namespace

Attempt GetXattrs(Core& core, FileId file, Reply<const Xattrs&> reply) {
  return
      [&core, file, reply = std::move(reply), look = Acquirer::Look()](Call& call) mutable -> Step {
        const Nodes::Locked node = core.nodes.Lock(file);
        NEARFS_ASSIGN(const auto found, AwaitXattrs(core, call, *node, look));
        if (!found) return Progress::kParked;
        reply(found->xattrs);
        return Progress::kDone;
      };
}

Attempt SetXattr(Core& core, wire::Mutation::SetXattr change, Reply<> reply) {
  wire::Mutation mutation;
  *mutation.mutable_set_xattr() = std::move(change);
  return [&core, made = NameChange(std::move(mutation)),
          reply = std::move(reply)](Call& call) mutable -> Step {
    Step step = made.Run(core, call);
    if (step == Progress::kDone) reply();
    return step;
  };
}

Attempt SetAcl(Core& core, AclChange change, Reply<> reply) {
  return SetAclAttempt(core, std::move(change), std::move(reply));
}

}  // namespace nearfs::cache::op
