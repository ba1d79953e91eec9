#include "cache/recalls.h"

#include <algorithm>
#include <utility>

#include <spdlog/spdlog.h>

#include "cache/authority.h"
#include "cache/labels.h"
#include "nearfs/base/text.h"

namespace nearfs::cache {
namespace {

// A system call may be several requests, such as lookup and open. They get this long after a grant.
constexpr Duration kTenure = std::chrono::milliseconds(10);
// Writing back this much costs no more than a round trip.
constexpr uint64_t kCheapBytes = 256 * kKiB;
constexpr size_t kScrubStep = 20'000;
// With the scrubber's interval and a round trip, this is within 2 s.
constexpr Duration kBriefly = std::chrono::milliseconds(1250);

bool IsUnused(const Node& node) {
  return !node.dirt.any && node.naming.last == 0 && node.opens.all == 0 && node.locks.held.empty();
}

// Nobody can read the file again, so its changes need not be written back.
bool IsMoot(const Node& node) {
  const bool nameless = node.parked && node.attributes.nlink == 0 && !node.open_elsewhere;
  return (node.removed || nameless) && node.opens.all == 0;
}

}  // namespace

void BreakLocks(Context& context, Node& node) {
  if (node.locks.held.empty()) return;
  for (const Lock& lock : node.locks.held.locks()) node.locks.broken.push_back(lock.handle);
  node.locks.held = {};
  context.kernel.DropAll(node);  // So that reads come to us, and fail.
  context.waiting.Wake(node);
}

void Recalls::Yield(Node& node, Level keep) {
  if (Surrender* surrender = Begin(node, keep)) surrender->at_once = true;
}

void Recalls::YieldIfNameless(Node& node) {
  if ((node.parked || node.removed) && node.opens.all == 0 && node.naming.last == 0) {
    Yield(node, Level::kNone);
  }
}

void Recalls::OnNamesSettled(Node& node) {
  YieldIfNameless(node);
  // At once, as the log may be trimmed next, and the origin may never have heard of the file.
  std::optional<Surrender>& surrender = node.delegation.surrender;
  if (surrender && node.removed && IsMoot(node)) Discard(node, *surrender);
  Poke(node);
}

void Recalls::OnNameRefused(Node& node, bool stillborn) {
  const bool has_content = node.attributes.is_regular() || S_ISLNK(node.attributes.mode);
  if (stillborn && has_content && !node.dirt.any && Save(context_.store, node) &&
      context_.store.Resize(node.key, node.attributes.is_regular() ? node.attributes.size : 0,
                            LabelOf(node))) {
    write_back_.NoteChange(node);
  }
  Void(node);
}

void Recalls::Void(Node& node) {
  if (node.delegation.level == Level::kNone) return;
  if (node.delegation.level == Level::kExclusive && LocksAreLocal(node)) BreakLocks(context_, node);
  node.delegation.voided = true;
  node.fetches.pending.clear();
  Yield(node, Level::kNone);
}

void Recalls::Evict(Node& node) {
  if (Surrender* surrender = Begin(node, Level::kNone)) surrender->evict = true;
}

void Recalls::Reject(Node& node, const std::string& path, const Error& cause) {
  if (const Status kept = context_.salvage.Keep(node, path, cause); !kept) {
    // The changes stay where they are, and so does the XLD. The next mount tries again.
    spdlog::error("cannot salvage {}: {}", Printable(path), kept.error().Message());
    write_back_.SetRefusal(node, cause);
    if (node.delegation.surrender) node.delegation.surrender->busy = true;
    return;
  }
  node.key = context_.nodes.NewAlias();
  node.stored = false;
  node.lost_writes = true;
  write_back_.Forget(node, Fail(EIO, cause.Message() + "; see `nearfs salvage list`"));
  node.delegation.voided = true;
  node.fetches.pending.clear();
  Yield(node, Level::kNone);
  if (node.delegation.surrender) node.delegation.surrender->frozen = true;
}

void Recalls::Poke(const Node& node) {
  if (node.delegation.surrender) context_.events.Post([this, id = node.id] { Advance(id); });
}

void Recalls::OnRecall(const wire::Recall& recall) {
  const Nodes::Locked node = context_.nodes.Find(FileId{recall.file()});
  const Level keep = FromWire(recall.keep());
  if (!node || node->delegation.level == Level::kNone ||
      node->delegation.grant != GrantId{recall.number()}) {
    wire::Return& unheld = *context_.session.Returns().add_returns();
    unheld.set_file(recall.file());
    unheld.set_number(recall.number());
    unheld.set_open(node && node->opens.all > 0);
    if (unheld.open()) node->opens.reported = true;
    return;
  }
  const Instant now = context_.clock.Now();
  if (recall.if_idle_ms() == 0) {
    node->delegation.recalled = now;
    Begin(*node, keep);
  } else if (IsUnused(*node) &&
             now - node->used >= std::chrono::milliseconds(recall.if_idle_ms())) {
    Begin(*node, keep);
  }
}

void Recalls::OnProbe(const wire::Probe& probe) {
  wire::Probe answer = probe;
  if (const Nodes::Locked node = context_.nodes.Find(FileId{probe.file()});
      node && Holds(context_, *node, Level::kExclusive)) {
    // Whoever looks at a file that is finished will probably read it next.
    const Result<store::Backlog> backlog = context_.store.BacklogOf(node->key);
    if (node->opens.writing == 0 && node->locks.held.empty() && !node->dirt.refusal && backlog &&
        backlog->dirty_bytes <= kCheapBytes &&
        (node->naming.last == 0 || context_.log.size() <= kMaxBatchNames)) {
      Begin(*node, Level::kData);
      return;
    }
    *answer.mutable_attributes() = ToWire(node->attributes);
    *answer.mutable_xattrs() = ToWire(node->xattrs.value_or(Xattrs()));
  }
  *context_.session.Returns().add_probes() = std::move(answer);
}

void Recalls::NoteXld(FileId file) {
  xlds_.insert(file);
  if (under_review_.insert(file).second) reviews_.emplace(context_.clock.Now() + kBriefly, file);
}

void Recalls::Scrub() {
  if (!context_.session.attached()) return;  // A site that is cut off goes on with what it holds.
  const Instant now = context_.clock.Now();
  for (size_t seen = 0; seen < kScrubStep && !reviews_.empty() && reviews_.begin()->first <= now;
       ++seen) {
    auto review = reviews_.extract(reviews_.begin());
    const Nodes::Locked node = context_.nodes.Find(review.mapped());
    if (!node || node->delegation.level != Level::kExclusive) {
      under_review_.erase(review.mapped());
      continue;
    }
    const Instant idle_at = IdleAt(*node);
    if (idle_at <= now) Begin(*node, Level::kData);
    review.key() = idle_at <= now ? now + kBriefly : idle_at;
    reviews_.insert(std::move(review));
  }
}

void Recalls::ReviewAll() {
  reviews_.clear();
  for (const FileId file : under_review_) reviews_.emplace(Instant(), file);
  Scrub();
}

// The earliest time at which the node's XLD can be of no more use.
Instant Recalls::IdleAt(const Node& node) const {
  const Instant now = context_.clock.Now();
  const bool may_be_mapped = node.opens.mapping > 0 && node.pages.any();
  if (context_.mode == Mode::kWriteAround && !may_be_mapped) return {};
  const Duration patience = context_.options.xld_idle;
  if (!IsUnused(node)) return now + std::min(patience, kBriefly) / 2 + Duration(1);
  if (node.delegation.guessed) {
    return std::max(node.delegation.granted, context_.last_guess.load()) +
           std::min(patience, kBriefly);
  }
  // A directory's XLD is in the way of all who pass through it.
  return node.attributes.is_directory() ? node.naming.changed + std::min(patience, kBriefly)
                                        : node.used + patience;
}

void Recalls::ReturnAllXlds(std::function<void()> done) {
  if (xlds_.empty()) {
    done();
    return;
  }
  when_no_xlds_.push_back(std::move(done));
  for (const FileId file : xlds_) Yield(*context_.nodes.Lock(file), Level::kNone);
}

// Null if there is nothing to give up.
Surrender* Recalls::Begin(Node& node, Level keep) {
  Delegation& held = node.delegation;
  if (held.level <= keep) return nullptr;
  if (!held.surrender) held.surrender = {.grant = held.grant, .keep = keep};
  if (held.surrender->grant != held.grant) {
    // A step for the old grant may still call back, which must not count for this one.
    *held.surrender = {.grant = held.grant, .keep = keep, .busy = held.surrender->busy};
  }
  held.surrender->keep = std::min(held.surrender->keep, keep);
  Poke(node);
  return &*held.surrender;
}

void Recalls::Advance(FileId file) {
  const Nodes::Locked node = context_.nodes.Find(file);
  if (!node || !node->delegation.surrender || node->delegation.surrender->busy) return;
  const bool evict = node->delegation.surrender->evict;
  Advance(*node, *node->delegation.surrender);
  evict ? context_.nodes.EraseIfIdle(node) : context_.nodes.EraseIfRemoved(node);
}

void Recalls::Advance(Node& node, Surrender& surrender) {
  // A newer grant may have crossed our decision to give up the old one.
  if (surrender.grant == node.delegation.grant) {
    if (AwaitFirstUse(node, surrender) || AwaitKernel(node, surrender)) return;
    if (node.delegation.level == Level::kExclusive &&
        (AwaitWriteBack(node, surrender) || AwaitCommit(node, surrender))) {
      return;
    }
    Finish(node, surrender);
  }
  node.delegation.surrender.reset();
  context_.waiting.Wake(node);
}

// Each Await is true if the surrender must stop here, having seen to it that it is taken up again.

bool Recalls::AwaitFirstUse(const Node& node, Surrender& surrender) {
  if (surrender.at_once) return false;
  if (const Duration left = node.delegation.granted + kTenure - context_.clock.Now();
      left > Duration()) {
    context_.events.PostAfter(left, [this, id = node.id] { Advance(id); });
    return true;
  }
  // Otherwise a reader might lose the delegation every time, just before its bytes arrive.
  if (surrender.keep == Level::kNone &&
      std::ranges::any_of(node.fetches.pending, &Fetches::Fetch::awaited)) {
    return true;
  }
  surrender.at_once = true;
  return false;
}

bool Recalls::AwaitKernel(Node& node, Surrender& surrender) {
  const bool stays_good =
      surrender.keep != Level::kNone &&
      (node.delegation.level != Level::kExclusive ||
       (node.opens.mapping == 0 && context_.session.LeaseLeft() > kMaxSubLease));
  // The kernel has removed the file itself, or been told by the recall that came before.
  const bool gone = node.removed && node.opens.all == 0 && !node.pages.any();
  if (stays_good || gone || surrender.kernel_empty) return false;
  surrender.kernel_shut = surrender.busy = true;
  context_.kernel.DropAll(node, Continuation(node.id, [](Surrender& resumed) {
                            resumed.kernel_empty = resumed.kernel_shut;
                          }));
  return true;
}

bool Recalls::AwaitWriteBack(Node& node, Surrender& surrender) {
  surrender.frozen = true;
  if (node.naming.last != 0) {
    if (node.delegation.voided && !surrender.forsaken) {
      surrender.busy = true;
      Resume(node);
    } else {
      write_back_.Expedite(node);
    }
    return true;
  }
  if (IsMoot(node) && !surrender.discarded) Discard(node, surrender);
  if (!node.dirt.any) return false;
  if (node.delegation.voided || write_back_.Hopeless(node)) {
    surrender.busy = true;
    Resume(node);
  } else {
    write_back_.Expedite(node);
  }
  return true;
}

bool Recalls::AwaitCommit(Node& node, Surrender& surrender) {
  if (std::exchange(surrender.given_up, true)) return false;
  // If either fails, the next mount claims an XLD that is void, on a file that is clean.
  if (node.delegation.voided) {
    // The store's bytes are those of some moment under the XLD, which no version stands for.
    node.stored = false;
    node.content_version = {};
    node.directory.reset();
    std::ignore = context_.store.Erase(node.key);
  } else {
    std::ignore = Save(context_.store, node);
  }
  surrender.busy = true;
  context_.committer.Commit([next = Continuation(node.id)](const Status&) mutable { next(); });
  return true;
}

void Recalls::Finish(Node& node, const Surrender& surrender) {
  Delegation& held = node.delegation;
  wire::Return& returned = *context_.session.Returns().add_returns();
  returned.set_file(Raw(node.id));
  returned.set_number(Raw(held.grant));
  returned.set_keep(ToWire(surrender.keep));
  returned.set_discarded(surrender.discarded);
  returned.set_open(node.opens.reported = node.opens.all > 0);
  if (LocksAreLocal(node)) {
    for (const Lock& lock : node.locks.held.locks()) *returned.add_locks() = ToWire(lock);
  }
  if (held.level == Level::kExclusive) xlds_.erase(node.id);
  held.level = surrender.keep;
  held.voided = held.without_locks = held.whole = held.guessed = false;
  node.naming.born_at = 0;
  if (node.directory && !node.removed) context_.listings.NoteChange(node.id);
  if (held.level == Level::kNone) node.fetches = {};
  if (node.removed && std::exchange(node.stored, false)) {
    std::ignore = context_.store.Erase(node.key);
  }
  if (!xlds_.empty()) return;
  for (auto& done : std::exchange(when_no_xlds_, {})) context_.events.Post(std::move(done));
}

// Asks for a void XLD again, so that the changes under it can go on their way. If it is
// refused, as it is for an XLD that was never revoked, the answer names the file for salvage.
void Recalls::Resume(const Node& node) {
  Request request{.file = node.id};
  wire::Request::Acquire& acquire = *request.message.mutable_acquire();
  acquire.set_file(Raw(node.id));
  acquire.set_level(wire::LEVEL_EXCLUSIVE);
  acquire.set_whole(node.delegation.whole || node.naming.last != 0);
  acquire.set_resume(Raw(node.delegation.grant));
  request.handler = [this, id = node.id](const wire::Answer& answer) {
    if (context_.session.refused()) return;
    const std::string known = context_.nodes.PathOf(id);
    Continuation(id)();
    const Nodes::Locked asked = context_.nodes.Lock(id);
    if (!answer.has_failure() || !asked->delegation.surrender) return;
    // Its entries in the name log go first, to be refused. They may have given it another path.
    asked->delegation.surrender->forsaken = asked->delegation.voided;
    if (asked->naming.last != 0 || !asked->dirt.any) return;
    Reject(*asked, answer.path().empty() ? known : answer.path(),
           asked->delegation.voided ? FromWire(answer.failure()) : WriteBack::Damaged());
  };
  context_.session.Ask(std::move(request));
}

void Recalls::Discard(Node& node, Surrender& surrender) {
  if (!context_.store.Erase(node.key)) return;
  node.stored = false;
  node.removed = node.delegation.voided = surrender.discarded = true;
  surrender.keep = Level::kNone;
  write_back_.Forget(node, {});
}

// What ends a step that was marked as busy. Runs on the event executor, with no node locked.
Task Recalls::Continuation(FileId file, std::function<void(Surrender&)> update) {
  return [this, file, update = std::move(update)] {
    const Nodes::Locked node = context_.nodes.Lock(file);
    std::optional<Surrender>& surrender = node->delegation.surrender;
    if (!surrender) return;
    surrender->busy = false;
    if (update) update(*surrender);
    Poke(*node);
  };
}

}  // namespace nearfs::cache
