#include <algorithm>
#include <utility>

#include "cache/authority.h"
#include "cache/file_change.h"
#include "cache/labels.h"
#include "cache/operations.h"
#include "cache/sectors.h"

namespace nearfs::cache::op {
namespace {

// Of one file, on their way to the origin.
constexpr size_t kMaxReservations = 64;

class AllocateAttempt {
 public:
  AllocateAttempt(Core& core, wire::Mutation::Allocate wanted, HandleId handle, Reply<> reply)
      : core_(core), wanted_(std::move(wanted)), handle_(handle), reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    const FileId file{wanted_.file()};
    if (!change_.begun()) {
      const Nodes::Locked node = core_.nodes.Lock(file);
      if (Step step = Begin(call, *node); step != Progress::kDone) return step;
    }
    Step step = change_.AwaitDurable(core_, call, file, /*sync=*/false);
    if (step == Progress::kDone) reply_();
    return step;
  }

 private:
  Range range() const { return Range::At(wanted_.offset(), wanted_.length()); }

  Step Begin(Call& call, Node& node) {
    NEARFS_TRY(CheckHandle(node, handle_));
    if (wanted_.reserve() && range().end > core_.folder.max_file_bytes()) return Fail(EFBIG);
    const bool covered = core_.write_back.HasSpaceFor(wanted_.length()) &&
                         node.dirt.reserved.ranges().size() < kMaxReservations;
    if (wanted_.reserve() && MayChange(core_, node) && !covered) change_.InsistOnOrigin();
    NEARFS_ASSIGN(const auto way, change_.Choose(core_, call, node, /*needs_xld=*/false));
    if (way == FileChange::Way::kParked) return Progress::kParked;
    if (way == FileChange::Way::kSynchronous) {
      wire::Mutation mutation;
      *mutation.mutable_allocate() = wanted_;
      return change_.Send(core_, call, node, std::move(mutation));
    }
    if (!node.stored) NEARFS_TRY(Save(core_.store, node));
    if (wanted_.zero()) NEARFS_TRY(Empty(node));
    if (wanted_.reserve() || !change_.begun()) NEARFS_TRY(Extend(node));
    return Progress::kDone;
  }

  Attributes Touched(const Node& node) const {
    Attributes next = node.attributes;
    next.mtime = next.ctime = core_.clock.WallTime();
    return next;
  }

  Status Empty(Node& node) {
    const Range hole = range().Intersect(Range::At(0, node.attributes.size));
    node.dirt.reserved.Remove(range());
    if (hole.empty()) return {};
    Attributes next = Touched(node);
    next.sectors = SectorsAfterEmptying(core_.store, node, hole);
    NEARFS_TRY(core_.store.Punch(node.key, hole, LabelOf(node, next, ChangedVersion(node))));
    Fetcher::Supersede(node, hole);
    change_.Applied(core_, node, next, ChangedVersion(node));
    return {};
  }

  Status Extend(Node& node) {
    Attributes next = Touched(node);
    if (wanted_.reserve()) next.sectors = SectorsAfterFilling(core_.store, node, range());
    if (!wanted_.keep_size()) next.size = std::max(next.size, range().end);
    const Version version =
        next.size == node.attributes.size ? node.content_version : ChangedVersion(node);
    NEARFS_TRY(core_.store.Resize(node.key, next.size, LabelOf(node, next, version)));
    change_.Applied(core_, node, next, version);
    if (wanted_.reserve()) core_.write_back.Reserve(node, range());
    return {};
  }

  Core& core_;
  wire::Mutation::Allocate wanted_;
  HandleId handle_;
  Reply<> reply_;
  FileChange change_;
};

// Goes by whole blocks, as a disk does. What is not known to be a hole counts as data.
class SeekAttempt {
 public:
  SeekAttempt(Core& core, const SeekRequest& request, Reply<uint64_t> reply)
      : core_(core),
        request_(request),
        at_(RoundDown(request.offset, kBlockBytes)),
        reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    const Nodes::Locked node = core_.nodes.Lock(request_.file);
    NEARFS_TRY(CheckHandle(*node, request_.handle));
    const bool current = Holds(core_, *node, Level::kData);
    if (!current && !ServesStale(core_, *node)) {
      return core_.acquirer.AwaitData(call, *node, /*with_content=*/false);
    }
    const uint64_t size = node->attributes.size;
    if (request_.offset >= size) return Fail(ENXIO);
    // The kernel may have stores through a mapping that we have yet to see.
    if (node->opens.mapping > 0 && node->pages.any()) {
      return Found(request_.for_hole ? size : request_.offset);
    }

    for (uint64_t width = kMiB; at_ < size; width *= 2) {
      const Range window{.begin = at_, .end = std::min(size, at_ + width)};
      NEARFS_ASSIGN(const std::optional<uint64_t> found, Search(*node, window));
      // Holes that are not known yet could come before it, or be where it is.
      const Range decisive{.begin = at_, .end = found ? *found + 1 : window.end};
      NEARFS_ASSIGN(const std::optional<uint64_t> unknown,
                    current ? core_.fetcher.AwaitHoles(call, *node, decisive) : std::nullopt);
      if (unknown) {
        at_ = RoundDown(*unknown, kBlockBytes);
        return Progress::kParked;
      }
      if (found) return Found(std::max(*found, request_.offset));
      at_ = window.end;
    }
    return request_.for_hole ? Step(Found(size)) : Fail(ENXIO);
  }

 private:
  // The first block of the kind that is sought.
  Result<std::optional<uint64_t>> Search(const Node& node, Range window) const {
    std::vector<Range> holes;
    if (node.stored) {
      NEARFS_ASSIGN(holes, core_.store.Holes(node.key, window));
    }
    if (!request_.for_hole) {
      const bool starts_empty = !holes.empty() && holes.front().begin == window.begin;
      const uint64_t data = starts_empty ? holes.front().end : window.begin;
      return data < window.end ? std::optional(RoundDown(data, kBlockBytes)) : std::nullopt;
    }
    for (const Range hole : holes) {
      const uint64_t block = RoundUp(hole.begin, kBlockBytes);
      const uint64_t end = std::min(block + kBlockBytes, node.attributes.size);
      if (block < end && end <= hole.end) return block;
    }
    return std::nullopt;
  }

  Progress Found(uint64_t offset) {
    reply_(offset);
    return Progress::kDone;
  }

  Core& core_;
  SeekRequest request_;
  uint64_t at_;  // What is sought is not before this.
  Reply<uint64_t> reply_;
};

}  // namespace

Attempt Allocate(Core& core, wire::Mutation::Allocate change, HandleId handle, Reply<> reply) {
  return AllocateAttempt(core, std::move(change), handle, std::move(reply));
}

Attempt Seek(Core& core, const SeekRequest& request, Reply<uint64_t> reply) {
  return SeekAttempt(core, request, std::move(reply));
}

}  // namespace nearfs::cache::op
