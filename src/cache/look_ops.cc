#include <utility>

#include "cache/authority.h"
#include "cache/operations.h"
#include "cache/pending.h"

namespace nearfs::cache::op {
namespace {

// The name and the attributes are each current at some moment during the call, but need not be at
// the same one. Asking for both at once could starve under recalls.
class LookupAttempt {
 public:
  LookupAttempt(Core& core, Name name, Reply<const Entry&> reply)
      : core_(core), name_(std::move(name)), reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    for (;;) {
      if (child_ == kNoFile) {
        const Nodes::Locked directory = core_.nodes.Lock(name_.directory);
        NEARFS_ASSIGN(const auto found,
                      core_.acquirer.Resolve(call, *directory, name_.name, look_));
        // A large directory comes in pages, and this is not the first.
        if (!found && directory->directory && Holds(core_, *directory, Level::kData)) {
          core_.scout.NoteMiss(Scout::Need::kNames, directory->id);
        }
        if (!found) return Progress::kParked;
        if (*found == kNoFile) {
          reply_({.ttl = SubLease(core_, *directory)});
          return Progress::kDone;
        }
        const bool leaving = directory->delegation.surrender.has_value();
        if (*found == gone_ && (leaving || !std::exchange(asked_again_, true))) {
          // It was removed directly in the export, and the directory's recall is yet to come.
          core_.recalls.Yield(*directory, Level::kNone);
          if (directory->delegation.surrender) {
            return core_.waiting.Park(call, *directory, Lack::kNames);
          }
        }
        const bool hopeless = *found == gone_ && std::exchange(tried_again_, true);
        if (hopeless || *found == name_.directory) return Fail(ESTALE);
        child_ = *found;
        listed_ = directory->listed;
        type_ = directory->directory ? directory->directory->TypeOf(name_.name) : 0;
        look_ = {};
      }
      Step step = Describe(call);
      if (step || step.error().code != ESTALE) return step;
      look_ = {};
      gone_ = std::exchange(child_, kNoFile);  // The name may have a new file by now.
    }
  }

 private:
  Step Describe(Call& call) {
    const auto [directory, child] = core_.nodes.LockPair(name_.directory, child_);
    child->name = name_.name;
    if (!child->described || !child->attributes.is_directory()) child->parent = directory->id;
    if (directory->offline_directory) Inherit(*directory->offline_directory, *child);
    // The origin has named it anew, so it has refused the removal or has been restored.
    if (child->removed && child_ == gone_ && child->delegation.level == Level::kNone) {
      child->removed = false;
    }
    if (child->removed) return Fail(ESTALE);
    const bool first = look_.probe == 0;
    NEARFS_ASSIGN(const auto stat, core_.acquirer.Attributes(call, *child, look_));
    if (!stat && first && listed_) core_.scout.NoteMiss(Scout::Need::kNames, directory->id);
    if (!stat) return AwaitAttributes(call, *child, first);
    const bool still = directory->directory && directory->directory->Find(name_.name) == child_;
    reply_({.stat = *stat, .ttl = still ? SubLease(core_, *directory) : Duration()});
    return Progress::kDone;
  }

  // A second lookup of a name waits in the kernel for the first, where it cannot be killed. So a
  // long wait is left to the GETATTR that must follow attributes that may not be kept.
  Progress AwaitAttributes(Call& call, const Node& child, bool first) {
    constexpr Duration kPatience = std::chrono::seconds(2);
    if (first) {
      patient_until_ = core_.clock.Now() + kPatience;
      core_.events.PostAfter(kPatience, [waiting = call.weak_from_this()] {
        if (const Call::Ptr parked = waiting.lock()) parked->Retry();
      });
    }
    // The kernel would take the size for that of an open file, too.
    if (core_.clock.Now() < patient_until_ || type_ == 0 || child.opens.all > 0) {
      return Progress::kParked;
    }
    const Attributes known =
        child.described ? child.attributes : Attributes{.mode = type_, .nlink = 1};
    reply_({.stat = {.file = child.id, .attributes = known}, .provisional = true});
    return Progress::kDone;
  }

  void Inherit(const OfflineDirectory& offline, Node& child) const {
    const auto stored = offline.children.find(child.id);
    if (stored == offline.children.end() || child.delegation.level != Level::kNone) return;
    if (!std::exchange(child.described, true)) child.attributes = stored->second.attributes;
    child.parent = name_.directory;
    child.had_acl |= stored->second.has_acl;
    if (child.target.empty()) child.target = stored->second.target;
  }

  Core& core_;
  Name name_;
  Reply<const Entry&> reply_;
  FileId child_{};
  FileId gone_{};
  uint32_t type_ = 0;
  bool listed_ = false;
  bool asked_again_ = false;
  bool tried_again_ = false;
  Instant patient_until_;
  Acquirer::Look look_;
};

}  // namespace

Attempt Lookup(Core& core, Name name, Reply<const Entry&> reply) {
  core.scout.NoteLookup();
  return LookupAttempt(core, std::move(name), std::move(reply));
}

Attempt GetAttributes(Core& core, FileId file, Reply<const Stat&> reply) {
  return
      [&core, file, reply = std::move(reply), look = Acquirer::Look()](Call& call) mutable -> Step {
        const Nodes::Locked node = core.nodes.Lock(file);
        NEARFS_ASSIGN(const auto stat, core.acquirer.Attributes(call, *node, look));
        if (!stat) return Progress::kParked;
        reply(*stat);
        return Progress::kDone;
      };
}

Attempt Identify(Core& core, FileId file, bool up, Reply<const Stat&> reply) {
  return [&core, file, up, reply = std::move(reply),
          look = Acquirer::Look()](Call& call) mutable -> Step {
    if (Raw(file) >> kIdBits != 0) return Fail(ESTALE);
    if (up && file != kRootId) {
      const Nodes::Locked child = core.nodes.Lock(file);
      if (!Holds(core, *child, Level::kData)) {
        return core.acquirer.AwaitData(call, *child, /*with_content=*/false);
      }
      if (!child->attributes.is_directory()) return Fail(ENOTDIR);
      // Of an XLD from an earlier mount, the parent is told at the attach.
      if (child->parent == kNoFile) return core.waiting.ParkAll(call, file, Lack::kLease);
      file = child->parent;
      up = false;
    }
    const Nodes::Locked node = core.nodes.Lock(file);
    if (node->removed && node->opens.all == 0) return Fail(ESTALE);
    NEARFS_ASSIGN(const auto stat, core.acquirer.Attributes(call, *node, look));
    if (!stat) return Progress::kParked;
    reply(*stat);
    return Progress::kDone;
  };
}

Attempt ReadLink(Core& core, FileId file, Reply<const std::string&> reply) {
  return [&core, file, reply = std::move(reply)](Call& call) -> Step {
    const Nodes::Locked node = core.nodes.Lock(file);
    // A symlink's target never changes, so it needs no delegation.
    if (node->target.empty()) {
      if (node->described && !S_ISLNK(node->attributes.mode)) return Fail(EINVAL);
      return core.acquirer.AwaitData(call, *node, /*with_content=*/false);
    }
    reply(node->target);
    return Progress::kDone;
  };
}

// `df` must not hang on a mount that is cut off, so it then gets the last figures.
Attempt MeasureSpace(Core& core, Reply<const wire::Answer::Space&> reply) {
  return [&core, reply = std::move(reply),
          asked = Pending<wire::Answer>()](Call& call) mutable -> Step {
    if (!asked.started()) {
      Request request{.handler = asked.Start(call), .transient = true};
      request.message.mutable_space();
      core.session.Ask(std::move(request));
    }
    const wire::Answer* answer = asked.get();
    if (answer == nullptr) return core.waiting.Note(call, kRootId, Lack::kAnswer);
    if (answer->has_space()) core.folder.SetOriginSpace(answer->space());
    reply(core.folder.origin_space());
    return Progress::kDone;
  };
}

}  // namespace nearfs::cache::op
