#include <algorithm>
#include <utility>

#include "cache/authority.h"
#include "cache/labels.h"
#include "cache/name_change.h"
#include "cache/operations.h"
#include "cache/pending.h"
#include "cache/squash.h"

namespace nearfs::cache::op {
namespace {

constexpr Duration kWhileShortOfSpace = std::chrono::seconds(1);

enum class Way : uint8_t { kLocal, kSynchronous, kParked };

// What a change of a regular file goes through before and after it is applied.
class FileChange {
 public:
  Result<Way> Choose(Core& core, Call& call, Node& node, bool needs_xld) {
    if (MayChange(core, node)) return Way::kLocal;
    const bool synchronous =
        core.mode == Mode::kWriteAround || core.clock.Now() < node.delegation.synchronous_until;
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

  Progress Send(Core& core, Call& call, const Node& node, wire::Mutation mutation) {
    return remote_.Send(core, call, std::move(mutation),
                        {.file = node.id, .under_locks = !node.locks.held.empty()});
  }

  // Takes over what the store has accepted.
  void Applied(Core& core, Node& node, const Attributes& attributes, Version content_version) {
    node.attributes = attributes;
    node.content_version = content_version;
    node.pages.size = std::max(node.pages.size, attributes.size);
    node.delegation.guessed = false;
    node.used = core.clock.Now();
    core.write_back.NoteChange(node);
    local_ = true;
    key_ = node.key;
  }

  bool begun() const { return local_ || remote_.sent(); }
  const wire::Answer* answer() const { return remote_.Answer().value_or(nullptr); }

  // Done once the change is as durable as promised. The node must not be locked.
  Step AwaitDurable(Core& core, Call& call, FileId file, bool sync) {
    if (!local_) {
      NEARFS_ASSIGN(const wire::Answer* answered, remote_.Answer());
      return answered == nullptr ? Progress::kParked : Progress::kDone;
    }
    return commitment_.Await(core, call, file, key_, sync);
  }

 private:
  bool yielded_ = false;
  bool local_ = false;
  FileId key_{};
  SynchronousChange remote_;
  Commitment commitment_;
};

// Content that is changed under an XLD takes the number of the grant as its version.
Version ChangedVersion(const Node& node) { return Version{Raw(node.delegation.grant)}; }

// Under a void XLD too: they then share the fate of the file's other changes.
bool AcceptsPages(const Node& node) {
  const std::optional<Surrender>& surrender = node.delegation.surrender;
  return node.delegation.level == Level::kExclusive && !(surrender && surrender->frozen);
}

uint64_t SectorsFor(uint64_t bytes) { return RoundUp(bytes, kBlockBytes) / kSectorBytes; }

class WriteAttempt {
 public:
  WriteAttempt(Core& core, const WriteRequest& request, Reply<> reply)
      : core_(core), request_(request), reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    if (!change_.begun()) {
      const Nodes::Locked node = core_.nodes.Lock(request_.file);
      Step step = Begin(call, *node);
      if (step == Progress::kParked && !change_.begun()) KeepData();
      if (step != Progress::kDone) return step;
    }
    // A surrender waits for dirty pages, so they must not wait for the origin.
    if (!request_.from_pages) {
      Step step = change_.AwaitDurable(core_, call, request_.file, request_.sync);
      if (step != Progress::kDone) return step;
      if (change_.answer() != nullptr) core_.kernel.TellSize(*core_.nodes.Lock(request_.file));
    }
    if (dropped_.started() && dropped_.get() == nullptr) {
      return core_.waiting.Note(call, request_.file, Lack::kKernel);
    }
    reply_();
    return Progress::kDone;
  }

 private:
  void KeepData() {
    if (kept_) return;
    kept_ = std::make_unique<std::string>(request_.data);
    request_.data = *kept_;
  }

  Status KeepNewerBytes(const Node& node) {
    const Range newer =
        node.pages.written.Intersect(Range::At(request_.offset, request_.data.size()));
    if (newer.empty()) return {};
    KeepData();
    NEARFS_TRY(
        core_.store.Read(node.key, newer.begin,
                         std::span(*kept_).subspan(newer.begin - request_.offset, newer.size())));
    return {};
  }

  // Done if the write has been applied here.
  Step Begin(Call& call, Node& node) {
    if (request_.from_pages && AcceptsPages(node)) return Apply(call, node);
    if (!request_.from_pages) NEARFS_TRY(CheckHandle(node, request_.handle));
    NEARFS_ASSIGN(const Way way, change_.Choose(core_, call, node, request_.from_pages));
    if (way == Way::kParked) return Progress::kParked;
    if (way == Way::kLocal)
      return core_.write_back.HasSpaceFor(request_.data.size()) ? Apply(call, node)
                                                                : AwaitSpaceGrant(call, node);
    wire::Mutation mutation;
    wire::Mutation::Write& write = *mutation.mutable_write();
    write.set_file(Raw(node.id));
    write.set_offset(request_.offset);
    write.set_data(std::string(request_.data));
    write.set_append(request_.append);
    write.set_drop_setuid(call.caller().uid != 0);
    return change_.Send(core_, call, node, std::move(mutation));
  }

  Step AwaitSpaceGrant(Call& call, Node& node) {
    if (node.dirt.refusal) return Fail(*node.dirt.refusal);
    if (core_.write_back.CanDrain()) return AwaitRoom(call);
    // Nothing will bring a larger grant. Only the origin can tell whether this write still fits.
    node.delegation.synchronous_until = core_.clock.Now() + kWhileShortOfSpace;
    core_.recalls.Yield(node, Level::kNone);
    return core_.waiting.Park(call, node, Lack::kRoom);
  }

  Step AwaitRoom(Call& call) {
    core_.write_back.Relieve();
    return core_.waiting.ParkAll(call, request_.file, Lack::kRoom);
  }

  Step Apply(Call& call, Node& node) {
    Attributes next = node.attributes;
    if (request_.append) request_.offset = next.size;
    if (request_.from_pages) {  // A mapping cannot make a file longer.
      request_.data = request_.data.substr(0, next.size - std::min(next.size, request_.offset));
      if (request_.data.empty()) return Progress::kDone;
      NEARFS_TRY(KeepNewerBytes(node));
    } else {
      node.pages.size_shown.reset();
    }
    const Range range = Range::At(request_.offset, request_.data.size());
    if (range.end > core_.folder.max_file_bytes()) return Fail(EFBIG);
    next.size = std::max(next.size, range.end);
    next.sectors = std::min(next.sectors + SectorsFor(range.size()), SectorsFor(next.size));
    next.mtime = next.ctime = core_.clock.WallTime();
    if (call.caller().uid != 0 && !request_.from_pages) next.mode = WithoutSetuid(next.mode);

    if (!node.stored) NEARFS_TRY(Save(core_.store, node));
    const bool could_drain = core_.write_back.CanDrain();
    const Status written =
        core_.store.Write(node.key, range.begin, request_.data,
                          LabelOf(node, next, ChangedVersion(node)), request_.from_pages);
    if (!written && written.error().code == EAGAIN) {
      if (could_drain || core_.write_back.CanDrain()) return AwaitRoom(call);
      return Fail(ENOSPC, "the cache is full of data that cannot go to the origin");
    }
    NEARFS_TRY(written);
    Fetcher::Supersede(node, range);
    const uint64_t old_size = node.attributes.size;
    change_.Applied(core_, node, next, ChangedVersion(node));
    // Not every kernel drops the pages under a direct write, and none knows where an append went.
    if (!request_.from_pages && ReadsThroughPages(node)) {
      core_.kernel.DropWritten(node, range, old_size,
                               [deliver = dropped_.Start(call)] { deliver(true); });
    }
    return Progress::kDone;
  }

  Core& core_;
  WriteRequest request_;
  Reply<> reply_;
  std::unique_ptr<std::string> kept_;
  FileChange change_;
  Pending<bool> dropped_;
};

// An origin that is not root would refuse these at write-back, which is too late.
Status CheckAllowed(const wire::Limits& limits, const Attributes& now,
                    const AttributeChange& change) {
  if (change.size > limits.file_bytes()) return Fail(EFBIG);
  if (limits.privileged()) return {};
  const bool new_owner = change.uid && change.uid != now.uid;
  const bool new_group = change.gid && change.gid != now.gid;
  const bool foreign_group =
      new_group && std::count(limits.gids().begin(), limits.gids().end(), change.gid) == 0;
  const bool foreign_file = now.uid != limits.uid() && (new_group || change.mode);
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
    NEARFS_ASSIGN(const Way way, change_.Choose(core_, call, node, /*needs_xld=*/false));
    if (way == Way::kParked) return Progress::kParked;
    if (way == Way::kLocal) return Apply(node);
    return change_.Send(core_, call, node, ToMutation(file_, wanted_));
  }

  Step Apply(Node& node) {
    Attributes next = node.attributes;
    next.ctime = core_.clock.WallTime();
    if (wanted_.mode) next.mode = next.type() | (*wanted_.mode & kPermissionBits);
    next.uid = wanted_.uid.value_or(next.uid);
    next.gid = wanted_.gid.value_or(next.gid);
    next.size = wanted_.size.value_or(next.size);
    next.sectors = std::min(next.sectors, SectorsFor(next.size));
    next.atime = wanted_.atime.value_or(next.atime);
    next.mtime = wanted_.mtime.value_or(wanted_.size ? next.ctime : next.mtime);
    const Version version =
        next.size == node.attributes.size ? node.content_version : ChangedVersion(node);

    if (!node.stored) NEARFS_TRY(Save(core_.store, node));
    NEARFS_TRY(core_.store.Resize(node.key, next.size, LabelOf(node, next, version)));
    node.pages.size_shown.reset();
    Fetcher::Supersede(node, {.begin = next.size, .end = kWholeFile.end});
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

Attempt Write(Core& core, const WriteRequest& request, Reply<> reply) {
  return WriteAttempt(core, request, std::move(reply));
}

Attempt SetAttributes(Core& core, FileId file, AttributeChange change, Reply<const Stat&> reply) {
  return SetAttributesAttempt(core, file, change, std::move(reply));
}

}  // namespace nearfs::cache::op
