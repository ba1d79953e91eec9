#include "cache/name_shipper.h"

#include <algorithm>
#include <utility>

#include <spdlog/spdlog.h>

#include "cache/enact.h"
#include "cache/shipment.h"
#include "cache/stretch.h"
#include "nearfs/base/text.h"

namespace nearfs::cache {
namespace {

// Long enough for a temporary file to come and go.
constexpr Duration kHoldFor = std::chrono::milliseconds(500);
constexpr size_t kMostHeld = 8192;
// A file that goes with its name is shipped again later, which pays only when many entries wait.
constexpr size_t kEntriesForCargo = 8;
constexpr uint64_t kCargoBytes = 1 * kMiB;
constexpr size_t kLongestStretch = 8192;  // Entries, before cancelling.
constexpr size_t kMaxRefusalsKept = 20;

}  // namespace

std::optional<FileId> NameShipper::Fill(wire::Batch& batch) {
  if (draining_ || !window_.HasRoom() || context_.log.last() <= cursor_) return std::nullopt;
  const NameLog::Backlog backlog = context_.log.After(cursor_);
  if (backlog.entries == 0 || (due_through_ <= cursor_ && backlog.entries < kMostHeld &&
                               context_.clock.Now() - backlog.oldest < kHoldFor)) {
    return std::nullopt;
  }
  std::vector<wire::Names::Entry> entries = context_.log.Read(cursor_, 1);
  Cargo cargo{.room_bytes = backlog.entries >= kEntriesForCargo && !careful_ ? kCargoBytes : 0};
  Readiness readiness = Examine(entries[0], /*first=*/true, cargo);
  if (readiness == Readiness::kNeedsData) return FileId{entries[0].subject()};
  if (readiness == Readiness::kWait) return std::nullopt;
  const size_t most_cost = window_.stretch_cost();
  const size_t most = std::min(most_cost * reach_, kLongestStretch);
  while (readiness == Readiness::kReady && entries.size() < most) {
    // Read in growing steps, as a run of such renames cuts every stretch short.
    const size_t step = std::min(entries.size() * 2, most - entries.size());
    std::vector<wire::Names::Entry> next = context_.log.Read(entries.back().number(), step);
    if (next.empty()) break;
    for (wire::Names::Entry& entry : next) {
      readiness = Examine(entry, /*first=*/false, cargo);
      if (readiness != Readiness::kReady) break;
      entries.push_back(std::move(entry));
    }
  }
  Stretch stretch = CutStretch(entries, most_cost);
  if (stretch.length < entries.size()) {
    reach_ = std::max<size_t>(stretch.length / most_cost, 1);
  } else if (stretch.length == most && stretch.cost < most && most < kLongestStretch) {
    reach_ *= 2;
  }

  wire::Names& names = *batch.mutable_names() = std::move(stretch.names);
  names.set_after(std::exchange(cursor_, names.through()));
  for (wire::Names::Entry& entry : *names.mutable_entries()) {
    if (auto copy = cargo.files.extract(FileId{entry.mutation().create().file()})) {
      entry.mutable_contents()->Swap(copy.mapped().mutable_mutations());
    }
  }
  batch.set_restart(careful_);
  window_.Start(stretch.cost, context_.clock.Now());
  return std::nullopt;
}

NameShipper::Readiness NameShipper::Examine(wire::Names::Entry& entry, bool first, Cargo& cargo) {
  const Cast cast(context_.nodes, entry);
  for (const Nodes::Locked& node : cast) {
    if (!node->delegation.voided) continue;
    // The XLD may yet be resumed.
    if (!node->delegation.surrender || !node->delegation.surrender->forsaken)
      return Readiness::kWait;
    entry.set_withdrawn(true);
  }
  if (entry.withdrawn() || entry.victim() == 0) return Readiness::kReady;
  CloseVictim(entry, cast[entry.victim()]);
  if (entry.subject() == 0 || Load(cast[entry.subject()], cargo)) return Readiness::kReady;
  return ExamineSource(cast[entry.subject()], entry.number(), first);
}

// A file that was in use when it lost its last name may have been left alone since.
void NameShipper::CloseVictim(wire::Names::Entry& entry, Node& victim) {
  if (victim.naming.last != entry.number() || victim.attributes.nlink > 0 || victim.opens.all > 0 ||
      victim.open_elsewhere) {
    return;
  }
  if (victim.parked && context_.clock.Now() - victim.used >= kOpenFollowsWithin) {
    victim.parked = false;
    victim.removed = true;
  }
  if (victim.removed) entry.set_victim_closed(true);
}

// False unless the stretch also makes the file, and has room for all of it.
bool NameShipper::Load(const Node& source, Cargo& cargo) {
  const uint64_t size = source.attributes.size;
  if (!source.dirt.any || source.naming.born_at <= cursor_ || size > kMaxInlineBytes ||
      size >= cargo.room_bytes) {
    return false;
  }
  std::vector<store::Shipment::Piece> pieces;
  if (size > 0) {
    pieces.push_back({.range = Range::At(0, size), .data = std::string(size, '\0')});
    if (context_.store.Read(source.key, 0, pieces[0].data) != true) return false;
  }
  cargo.files[source.id] = ToMutations(source, pieces);
  cargo.room_bytes -= size;
  return true;
}

// Otherwise the loss of this cache would leave an empty file where a good one stood.
NameShipper::Readiness NameShipper::ExamineSource(const Node& source, uint64_t number, bool first) {
  if (!source.dirt.any) return Readiness::kReady;
  if (!first) return Readiness::kWait;
  const Result<store::Backlog> backlog = context_.store.BacklogOf(source.key);
  if (!backlog) return Readiness::kWait;
  if (obstacle_.number != number) {
    obstacle_ = {.number = number,
                 .stamp = backlog->newest,
                 .shipments_left = 4 + (backlog->dirty_bytes / (kMiB / 2))};
  }
  if (backlog->clean_through >= obstacle_.stamp) return Readiness::kReady;
  if (backlog->damaged) return Readiness::kNeedsData;
  if (careful_) return backlog->unsent ? Readiness::kNeedsData : Readiness::kWait;
  // A file that is still being written need only be as complete as it was.
  if (!backlog->unsent || obstacle_.shipments_left == 0) return Readiness::kReady;
  --obstacle_.shipments_left;
  return Readiness::kNeedsData;
}

void NameShipper::Await(Refusals refusals, Done done) {
  if (context_.log.size() == 0) return done({});
  if (context_.session.refused())
    return done(Fail(context_.session.link_error().value_or(Error{})));
  Expedite();
  waiters_.push_back({.through = due_through_, .refusals = refusals, .done = std::move(done)});
}

void NameShipper::FailWaiters(const Error& error) {
  for (Waiter& waiter : std::exchange(waiters_, {})) {
    context_.events.Post([done = std::move(waiter.done), error] { done(Fail(error)); });
  }
}

void NameShipper::OnApplied(const wire::NamesApplied& applied, uint64_t sent_through) {
  if (sent_through != 0) window_.Finish(context_.clock.Now());
  if (applied.through() < sent_through) careful_ = draining_ = true;
  if (draining_ && window_.empty()) {
    draining_ = false;
    Rewind(applied.through());
  }
  absl::btree_map<uint64_t, Error> refused;
  for (const wire::NamesApplied::Refusal& refusal : applied.refusals()) {
    refused[refusal.number()] = FromWire(refusal.failure()).Within("a change of names was refused");
  }
  Status outcome;
  for (const wire::Names::Entry& entry : context_.log.Settle(applied.through())) {
    if (applied.doubtful()) {
      const wire::Name* set = NameSet(entry.mutation());
      const wire::Name* name = set != nullptr ? set : NameRemoved(entry.mutation());
      refused.try_emplace(entry.number(), ESTALE,
                          "another copy of this cache folder has been mounted, so a change to " +
                              (name != nullptr ? Printable(name->name()) : "attributes") +
                              " may not have been made");
    }
    const auto refusal = refused.find(entry.number());
    Settle(entry, refusal == refused.end() ? nullptr : &refusal->second);
    if (refusal == refused.end()) continue;
    spdlog::error("{}", Printable(refusal->second.cause));
    outcome = Fail(EIO, refusal->second.cause + "; see `nearfs status` and `nearfs salvage list`");
    refusals_.push_back(refusal->second);
    if (refusals_.size() > kMaxRefusalsKept) refusals_.pop_front();
  }
  std::erase_if(waiters_, [&](const Waiter& waiter) {
    const Status told = waiter.refusals == Refusals::kFail ? outcome : Status();
    const bool over = !told || waiter.through <= context_.log.settled();
    if (over) context_.events.Post([done = waiter.done, told] { done(told); });
    return over;
  });
  if (context_.log.size() == 0) careful_ = false;
}

void NameShipper::Settle(const wire::Names::Entry& entry, const Error* refusal) {
  const Cast cast(context_.nodes, entry);
  for (const wire::Name* name : {NameRemoved(entry.mutation()), NameSet(entry.mutation())}) {
    if (name == nullptr || !cast[name->directory()].directory) continue;
    cast[name->directory()].directory->Settle(name->name(), entry.number());
  }
  for (const Nodes::Locked& node : cast) {
    if (node->naming.last < entry.number()) continue;  // It has had another XLD since.
    if (refusal != nullptr) hooks_.on_refused(*node, node->naming.born_at == entry.number());
    if (node->naming.last != entry.number()) continue;
    node->naming.last = 0;
    hooks_.on_settled(*node);
  }
}

void NameShipper::Withdraw(uint64_t position) {
  window_.CancelNewest();
  Rewind(position);
}

void NameShipper::Rewind(uint64_t position) {
  cursor_ = position;
  obstacle_ = {};
}

void NameShipper::OnAttached(const wire::NamesApplied& applied) {
  draining_ = false;
  Rewind(applied.through());
  OnApplied(applied, 0);
}

void NameShipper::Report(report::CacheStatus& status) const {
  status.set_pending_names(context_.log.size());
  if (const auto& loss = context_.log.loss()) status.add_problems()->set_cause(loss->cause);
  for (const Error& refusal : refusals_) status.add_problems()->set_cause(refusal.cause);
}

}  // namespace nearfs::cache
