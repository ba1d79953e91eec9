#include <algorithm>
#include <utility>
#include <vector>

#include "cache/authority.h"
#include "cache/operations.h"
#include "cache/pending.h"
#include "cache/squash.h"

namespace nearfs::cache::op {
namespace {

bool Reads(HandleId handle) { return (Raw(handle) & kHandleReads) != 0; }
bool Writes(HandleId handle) { return (Raw(handle) & kHandleWrites) != 0; }

void Count(Opens& opens, HandleId handle, int step) {
  opens.all += step;
  if (Writes(handle)) opens.writing += step;
  if (Writes(handle) && Reads(handle)) opens.mapping += step;
}

// Whether a surrender of the XLD is yet to look for opens that can map the file.
bool MayDirtyPages(const Core& core, const Node& node) {
  const std::optional<Surrender>& surrender = node.delegation.surrender;
  return MayChange(core, node) && !(surrender && surrender->kernel_shut);
}

class OpenAttempt {
 public:
  OpenAttempt(Core& core, FileId file, OpenMode mode, FileId directory,
              Reply<Node&, const Node*, const Opened&> reply)
      : core_(core), file_(file), mode_(mode), directory_(directory), reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    const auto [directory, node] = directory_ == kNoFile
                                       ? std::pair(Nodes::Locked(), core_.nodes.Lock(file_))
                                       : core_.nodes.LockPair(directory_, file_);
    if (handle_ == HandleId{}) {
      if (node->opens.removals > 0) return core_.waiting.Park(call, *node, Lack::kAnswer);
      if (!Holds(core_, *node, Level::kData) && !ServesStale(core_, *node)) {
        return Acquire(call, *node);
      }
      if (node->removed && node->opens.all == 0) return Fail(ESTALE);
      NEARFS_TRY(CheckSquashedOpen(core_, call.caller(), *node, mode_));
      Admit(call, *node);
    }
    if (emptied_.started() && emptied_.get() == nullptr) {
      return core_.waiting.Note(call, file_, Lack::kKernel);
    }
    // Writes never go through the page cache, so the kernel holds no page locked for one that is
    // parked. Readers stay off it while pages would need an XLD.
    const bool direct = mode_.write || (node->opens.mapping > 0 && !MayChange(core_, *node));
    reply_(*node, directory ? &*directory : nullptr, {.handle = handle_, .direct = direct});
    return Progress::kDone;
  }

 private:
  Step Acquire(Call& call, Node& node) {
    if (mode_.read && !call.has_waited()) core_.scout.NoteMiss(Scout::Need::kContents, node.parent);
    const bool will_need_xld = mode_.write && !mode_.read && core_.mode == Mode::kWriteBack &&
                               core_.clock.Now() >= node.delegation.synchronous_until &&
                               node.delegation.level == Level::kNone;
    return will_need_xld ? core_.acquirer.AwaitXld(call, node, /*insist=*/false)
                         : core_.acquirer.AwaitData(call, node, mode_.read);
  }

  void Admit(Call& call, Node& node) {
    handle_ = HandleId{(++core_.last_handle << kHandleModeBits) | (mode_.read ? kHandleReads : 0) |
                       (mode_.write ? kHandleWrites : 0)};
    Count(node.opens, handle_, 1);
    node.used = core_.clock.Now();
    if (!mode_.read || !mode_.write || !node.pages.any() || MayDirtyPages(core_, node)) return;
    core_.kernel.DropAll(node, [deliver = emptied_.Start(call)] { deliver(true); });
    call.OnAbandon(
        [&core = core_, file = file_, handle = handle_] { Release(core, file, handle); });
  }

  Core& core_;
  FileId file_;
  OpenMode mode_;
  FileId directory_;
  Reply<Node&, const Node*, const Opened&> reply_;
  HandleId handle_{};
  Pending<bool> emptied_;
};

// Nothing if the read may go ahead.
std::optional<Step> AwaitRight(Core& core, Call& call, Node& node, const ReadRequest& request) {
  const std::optional<Surrender>& surrender = node.delegation.surrender;
  if (request.for_pages && surrender && surrender->kernel_shut) {
    return core.waiting.Park(call, node, Lack::kDelegation);
  }
  if (request.for_pages && node.opens.mapping > 0) {
    if (!MayChange(core, node)) return core.acquirer.AwaitXld(call, node, /*insist=*/true);
  } else if (!Holds(core, node, Level::kData) && !ServesStale(core, node)) {
    return core.acquirer.AwaitData(call, node, /*with_content=*/true);
  }
  return std::nullopt;
}

Status CommitFile(Core& core, FileId file, HandleId handle) {
  Status outcome;
  FileId dirty_key{};  // Whatever is not dirty is durable at the origin.
  bool maybe_salvaged = false;
  {
    const Nodes::Locked node = core.nodes.Lock(file);
    outcome = CheckHandle(*node, handle);
    if (std::exchange(node->lost_writes, false)) outcome = Fail(EIO, "changes went to salvage");
    if (node->dirt.any) dirty_key = node->key;
    maybe_salvaged = node->delegation.voided;
  }
  // What has just gone to salvage is under another key, and is committed only as the XLD goes back.
  if (maybe_salvaged) NEARFS_TRY(core.store.CommitAll());
  if (dirty_key != kNoFile) NEARFS_TRY(core.store.Commit(dirty_key));
  NEARFS_TRY(core.log.Commit());  // A file is of no use without the names that lead to it.
  return outcome;
}

void ReportClose(Core& core, FileId file) {
  const Nodes::Locked node = core.nodes.Find(file);
  if (!node || node->opens.all > 0) return;
  if (std::exchange(node->opens.reported, false)) core.session.Returns().add_closed(Raw(file));
  core.recalls.YieldIfNameless(*node);
}

}  // namespace

Attempt Open(Core& core, FileId file, OpenMode mode, FileId directory,
             Reply<Node&, const Node*, const Opened&> reply) {
  return OpenAttempt(core, file, mode, directory, std::move(reply));
}

Attempt Read(Core& core, ReadRequest request, Reply<const ReadReply&> reply) {
  return [&core, request, reply = std::move(reply), noted = false](Call& call) mutable -> Step {
    const Nodes::Locked node = core.nodes.Lock(request.file);
    NEARFS_TRY(CheckHandle(*node, request.handle));
    if (auto step = AwaitRight(core, call, *node, request)) return *step;
    node->used = core.clock.Now();
    const uint64_t size = node->attributes.size;
    const Range range = request.range.Intersect(Range::At(0, size));
    const bool current = Holds(core, *node, Level::kData);
    if (!range.empty() && !std::exchange(noted, true)) core.fetcher.NoteRead(*node, range);

    thread_local std::vector<char> buffer;
    if (buffer.size() < range.size()) buffer.resize(range.size());
    const std::span out(buffer.data(), range.size());
    bool whole = range.empty();
    if (!whole && node->stored) {
      NEARFS_ASSIGN(whole, core.store.Read(node->key, range.begin, out));
    }
    if (!whole && !current) return core.acquirer.AwaitData(call, *node, /*with_content=*/true);
    if (whole) {
      if (request.for_pages) ++node->pages.given;
      if (!range.empty()) ++(call.has_waited() ? core.read_misses : core.read_hits);
      reply({.data = {out.data(), out.size()},
             .shrank = request.range.end > size && node->pages.size > size});
    }
    if (!whole && range.begin == 0 && size <= Scout::kSmallFileBytes && !call.has_waited()) {
      core.scout.NoteMiss(Scout::Need::kContents, node->parent);
    }
    Step step = whole ? Progress::kDone : core.fetcher.Await(call, *node, range);
    if (current) core.fetcher.ReadAhead(*node);
    return step;
  };
}

Attempt Sync(Core& core, FileId file, HandleId handle, Reply<> reply) {
  return [&core, file, handle, reply = std::move(reply),
          commitment = Commitment()](Call& call) mutable -> Step {
    if (!call.has_waited()) NEARFS_TRY(CommitFile(core, file, handle));
    // In write-around mode, this is where stores through a mapping wait for the origin.
    Step step = commitment.Await(core, call, file, kNoFile, /*sync=*/false);
    if (step == Progress::kDone) reply();
    return step;
  };
}

void Release(Core& core, FileId file, HandleId handle) {
  const Nodes::Locked node = core.nodes.Lock(file);
  Count(node->opens, handle, -1);
  node->used = core.clock.Now();
  DropLocks(core, *node, handle);
  const bool nameless = node->parked || node->removed;
  if (Writes(handle) && !nameless) core.write_back.Hurry(*node);
  if (node->opens.all > 0) return;
  node->lost_writes = false;
  if (node->opens.reported || nameless) {
    core.events.Post([&core, file] { ReportClose(core, file); });
  }
}

}  // namespace nearfs::cache::op
