#include <algorithm>
#include <utility>

#include "cache/authority.h"
#include "cache/file_change.h"
#include "cache/labels.h"
#include "cache/operations.h"
#include "cache/sectors.h"

namespace nearfs::cache::op {
namespace {

constexpr Duration kWhileShortOfSpace = std::chrono::seconds(1);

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
    NEARFS_ASSIGN(const auto way, change_.Choose(core_, call, node, request_.from_pages));
    if (way == FileChange::Way::kParked) return Progress::kParked;
    if (way == FileChange::Way::kLocal)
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
    next.mtime = next.ctime = core_.clock.WallTime();
    if (call.caller().uid != 0 && !request_.from_pages) next.mode = WithoutSetuid(next.mode);

    if (!node.stored) NEARFS_TRY(Save(core_.store, node));
    next.sectors = SectorsAfterFilling(core_.store, node, range);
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

}  // namespace

Attempt Write(Core& core, const WriteRequest& request, Reply<> reply) {
  return WriteAttempt(core, request, std::move(reply));
}

}  // namespace nearfs::cache::op
