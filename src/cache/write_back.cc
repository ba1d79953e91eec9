#include "cache/write_back.h"

#include <algorithm>
#include <memory>
#include <utility>

#include <spdlog/spdlog.h>

#include "cache/shipment.h"
#include "nearfs/base/text.h"

namespace nearfs::cache {
namespace {

constexpr uint64_t kBatchBytes = 1 * kMiB;
// What is copied and committed at once. More would keep recalls waiting.
constexpr uint64_t kRoundBytes = 16 * kMiB;
// Each costs the origin a flush, however small it is. Beyond these, changes gather into larger
// ones.
constexpr size_t kMaxBatchesInFlight = 64;
constexpr uint32_t kDdrsBeforeWriteBack = 3;
constexpr Duration kRetryAfter = std::chrono::seconds(1);
constexpr int kMaxReported = 100;

// Refusals that no waiting will cure.
bool IsFinal(const Error& error) {
  return error.code == EFBIG || error.code == EPERM || error.code == EACCES || error.code == EINVAL;
}

bool NeedsNoShipping(const Node& node) { return node.removed && node.opens.all == 0; }

}  // namespace

void WriteBack::NoteChange(Node& node) {
  Dirt& dirt = node.dirt;
  dirt.last = context_.clock.Now();
  if (!std::exchange(dirt.any, true)) {
    dirt.since = dirt.last;
    ++dirty_files_;
    context_.events.PostLazily([this, id = node.id] {
      if (context_.nodes.Lock(id)->dirt.any) files_.try_emplace(id);
    });
  }
  if (context_.store.GetUsage().wants_write_back) Relieve();
  if (dirt.hurried) return;
  const Result<store::Backlog> backlog = context_.store.BacklogOf(node.key);
  if (backlog && backlog->ddrs >= kDdrsBeforeWriteBack) Hurry(node);
}

void WriteBack::Hurry(Node& node) {
  if (!node.dirt.any || std::exchange(node.dirt.hurried, true)) return;
  Task start = [this, id = node.id] { Enqueue(id, /*first=*/false); };
  // A file that is still in the name log waits for that in any case.
  if (node.naming.last != 0) return context_.events.PostLazily(std::move(start));
  context_.events.Post(std::move(start));
}

void WriteBack::Reserve(Node& node, Range range) {
  node.dirt.reserved.Add(range);
  node.dirt.reserved_bytes += range.size();
  reserved_bytes_ += range.size();
  Hurry(node);
}

void WriteBack::Relieve() {
  if (relieving_.exchange(true)) return;
  // The pause lets one pass over the files serve many writes.
  const auto pause = std::chrono::microseconds(5000 + (5 * dirty_files_));
  context_.events.PostAfter(pause, [this] {
    relieving_ = false;
    names_.Expedite();
    SchedulePump();
    for (const auto& [id, file] : files_) {
      if (!file.queued && !file.deferred) Enqueue(id, /*first=*/false);
    }
  });
}

bool WriteBack::HasSpaceFor(uint64_t bytes) const {
  const uint64_t owed =
      dirty_bytes() + reserved_bytes_ + ((dirty_files_ + context_.log.size()) * kBlockBytes);
  return owed + bytes <= context_.folder.space_bytes();
}

uint64_t WriteBack::dirty_bytes() const {
  const uint64_t all = context_.store.GetUsage().dirty_bytes;
  return all - std::min(all, context_.salvage.dirty_bytes() + context_.log.stored_bytes());
}

void WriteBack::Flush(FileId file, Done done, NameShipper::Refusals refusals) {
  context_.events.Post([this, file, done = std::move(done), refusals] {
    Flush(std::vector{file}, done, refusals);
    Enqueue(file, /*first=*/true);
  });
}

void WriteBack::FlushAll(Done done, NameShipper::Refusals refusals) {
  std::vector<FileId> ids;
  for (const auto& [id, file] : files_) ids.push_back(id);
  Flush(std::move(ids), std::move(done), refusals);
}

void WriteBack::Flush(std::vector<FileId> files, Done done, NameShipper::Refusals refusals) {
  struct Tally {
    size_t left = 0;
    Status status;
  };
  const Done count = [tally = std::make_shared<Tally>(Tally{.left = files.size() + 1}),
                      done = std::move(done)](Status status) {
    if (tally->status) tally->status = std::move(status);
    if (--tally->left == 0) done(tally->status);
  };
  for (const FileId id : files) {
    AwaitClean(id, [this, id, count](const Status& status) {
      count(status.has_value() ? status
                               : Fail(status.error().Within(Printable(context_.nodes.PathOf(id)))));
    });
    Enqueue(id, /*first=*/false);
  }
  names_.Await(refusals, count);
  SchedulePump();
}

void WriteBack::Expedite(const Node& node) {
  if (node.naming.last != 0) names_.Expedite();
  if (node.delegation.surrender && context_.options.upload_limit_bytes_per_second > 0) {
    recalled_.insert(node.id);
  }
  Enqueue(node.id, /*first=*/true);
  SchedulePump();
}

void WriteBack::Forget(Node& node, const Status& outcome) {
  SetRefusal(node, std::nullopt);
  reserved_bytes_ -= node.dirt.reserved_bytes;
  if (std::exchange(node.dirt, {}).any) --dirty_files_;
  if (auto file = files_.extract(node.id)) {
    for (auto& [stamp, waiter] : file.mapped().flushes) {
      context_.events.Post([done = std::move(waiter), outcome] { done(outcome); });
    }
  }
  context_.waiting.Wake(Lack::kRoom);
}

bool WriteBack::Hopeless(const Node& node) {
  const auto file = files_.find(node.id);
  const Result<store::Backlog> backlog = context_.store.BacklogOf(node.key);
  return file != files_.end() && file->second.in_flight == 0 && backlog && backlog->damaged &&
         !backlog->unsent;
}

Error WriteBack::Damaged() {
  return {.code = EIO,
          .cause = "data that is not yet at the origin is damaged on the cache's disk"};
}

void WriteBack::OnAttached(const wire::Attached& attached) {
  last_batch_ = attached.last_batch();
  names_.OnAttached(attached.names());
  std::ignore = context_.store.SetLastBatch(last_batch_);  // Each round sets it, and checks.
  for (const auto& [id, file] : files_) {
    if (!file.flushes.empty() || file.deferred) Enqueue(id, /*first=*/false);
  }
  SchedulePump();
}

void WriteBack::OnDisconnected() {
  ++connection_;
  Withdraw(sent_.size());
}

// Takes back the newest batches, whose contents will go again. After a broken connection the origin
// says where the numbers go on.
void WriteBack::Withdraw(size_t batches) {
  const auto first = sent_.end() - static_cast<ptrdiff_t>(batches);
  for (auto sent = first; sent != sent_.end(); ++sent) {
    window_.Cancel(sent->bytes);
    for (const Part& part : sent->parts) {
      const Nodes::Locked node = context_.nodes.Lock(part.file);
      if (!Land(*node, part)) continue;
      std::ignore = context_.store.Requeue(node->key, part.receipt);  // Or nothing ships any more.
      Enqueue(part.file, /*first=*/false);
    }
  }
  for (auto sent = sent_.end(); sent-- != first;) {
    if (sent->names_through != 0) names_.Withdraw(sent->names_after);
  }
  sent_.erase(first, sent_.end());
  last_batch_ -= batches;
}

void WriteBack::OnApplied(const wire::Applied& applied) {
  if (sent_.empty() || sent_.front().number != applied.number()) return;
  const Sent sent = std::move(sent_.front());
  sent_.pop_front();
  window_.Finish(sent.bytes, context_.clock.Now() - sent.when);
  if (sent.names_through != 0) names_.OnApplied(applied.names(), sent.names_through);
  for (const Part& part : sent.parts) {
    const auto& refusals = applied.refusals();
    const auto refusal = std::find_if(refusals.begin(), refusals.end(), [&](const auto& refused) {
      return FileId{refused.file()} == part.file;
    });
    Settle(*context_.nodes.Lock(part.file), part, refusal == refusals.end() ? nullptr : &*refusal);
  }
  context_.folder.AddSpace(applied.space_bytes());
  context_.waiting.Wake(Lack::kRoom);
  Pump();
}

void WriteBack::FailFlushes(const Error& error) {
  names_.FailWaiters(error);
  for (auto& [id, file] : files_) {
    for (auto& [stamp, waiter] : std::exchange(file.flushes, {})) {
      context_.events.Post([done = std::move(waiter), error] { done(Fail(error)); });
    }
  }
}

void WriteBack::Scrub() {
  const Instant now = context_.clock.Now();
  const Cache::Options& options = context_.options;
  std::vector<std::pair<Instant, FileId>> due;
  for (const auto& [id, file] : files_) {
    if (file.queued || file.deferred) continue;
    const Nodes::Locked node = context_.nodes.Lock(id);
    const Dirt& dirt = node->dirt;
    if (now - dirt.last >= options.write_back_idle || now - dirt.since >= options.write_back_age ||
        dirt.refusal || dirt.hurried || node->delegation.surrender) {
      due.emplace_back(dirt.since, id);
    }
  }
  if (context_.log.size() > 0) SchedulePump();
  std::ranges::sort(due);
  for (const auto& [since, id] : due) Enqueue(id, /*first=*/false);
}

void WriteBack::Report(report::CacheStatus& status) {
  status.set_dirty_files(dirty_files_);
  status.set_dirty_bytes(dirty_bytes());
  names_.Report(status);
  status.set_written_back_bytes(shipped_bytes_);
  const Instant now = context_.clock.Now();
  const NameLog::Backlog names = context_.log.After(context_.log.settled());
  Instant oldest = names.entries > 0 ? names.oldest : now;
  for (const auto& [id, file] : files_) {
    std::optional<Error> error;
    {
      const Nodes::Locked node = context_.nodes.Lock(id);
      const Result<store::Backlog> backlog = context_.store.BacklogOf(node->key);
      error = backlog && backlog->damaged ? Damaged() : node->dirt.refusal;
      if (node->dirt.any) oldest = std::min(oldest, node->dirt.since);
    }
    if (!error || status.problems_size() >= kMaxReported) continue;
    report::CacheStatus::Problem& problem = *status.add_problems();
    problem.set_file(Raw(id));
    problem.set_path(context_.nodes.PathOf(id));
    problem.set_cause(error->Message());
  }
  status.set_backlog_age_ms((now - oldest) / std::chrono::milliseconds(1));
}

void WriteBack::AwaitClean(FileId file, Done done) {
  Status outcome;
  if (const Nodes::Locked node = context_.nodes.Find(file); node && node->dirt.any) {
    const Result<store::Backlog> backlog = context_.store.BacklogOf(node->key);
    if (context_.session.refused()) {
      outcome = Fail(context_.session.link_error().value_or(Error{}));
    } else if (!backlog) {
      outcome = Fail(backlog.error());
    } else {
      files_[file].flushes.emplace_back(backlog->newest, std::move(done));
      files_[file].retry_at = {};
      return;
    }
  }
  done(outcome);
}

void WriteBack::Enqueue(FileId file, bool first) {
  const auto found = files_.find(file);
  if (found == files_.end() || context_.clock.Now() < found->second.retry_at) return;
  if (first) {
    queue_.push_front(file);  // A second place in the queue does no harm.
  } else if (!found->second.queued) {
    queue_.push_back(file);
  }
  found->second.queued = true;
  SchedulePump();
}

void WriteBack::SchedulePump() {
  if (pumping_ || std::exchange(pump_posted_, true)) return;
  context_.events.Post([this] {
    pump_posted_ = false;
    Pump();
  });
}

void WriteBack::Pump() {
  if (pumping_ || !context_.session.attached()) return;
  std::vector<wire::Batch> round;
  for (uint64_t bytes = 0;
       bytes < kRoundBytes && window_.HasRoom() && sent_.size() < kMaxBatchesInFlight;) {
    wire::Batch batch;
    Sent sent{.when = context_.clock.Now()};
    FillWithRecalled(batch, sent);
    if (sent.bytes == 0 && sent.when < throttle_.open_at()) {
      AwaitThrottle();
    } else if (sent.bytes == 0) {
      FillNames(batch, sent);
      FillBatch(batch, sent);
      throttle_.Spend(sent.bytes, sent.when);
    }
    if (sent.parts.empty() && sent.names_through == 0) break;
    batch.set_number(sent.number = ++last_batch_);
    bytes += sent.bytes;
    window_.Start(sent.bytes);
    sent_.push_back(std::move(sent));
    round.push_back(std::move(batch));
  }
  if (round.empty()) return;
  // The origin must never have what a power cut could make this cache forget.
  pumping_ = true;
  context_.committer.Commit(
      [this, round = std::move(round), connection = connection_,
       numbered = context_.store.SetLastBatch(last_batch_)](const Status& committed) mutable {
        if (!numbered || !committed) {
          FailFlushes((numbered ? committed : numbered).error());
          if (connection == connection_) Withdraw(round.size());
          context_.events.PostAfter(kRetryAfter, [this] {
            pumping_ = false;
            Pump();
          });
          return;
        }
        if (connection == connection_) {
          for (wire::Batch& batch : round) context_.session.SendBatch(std::move(batch));
        }
        pumping_ = false;
        Pump();
      });
}

void WriteBack::FillNames(wire::Batch& batch, Sent& sent) {
  if (const std::optional<FileId> source = names_.Fill(batch)) {
    const Nodes::Locked node = context_.nodes.Lock(*source);
    if (Hopeless(*node)) {
      hooks_.on_rejected(*node, node->name, Damaged());
    } else if (context_.clock.Now() >= files_[*source].retry_at) {
      Ship(*node, kBatchBytes, batch, sent);
    } else if (node->dirt.refusal) {
      names_.FailWaiters(*node->dirt.refusal);
    }
  }
  if (!batch.has_names()) return;
  sent.names_after = batch.names().after();
  sent.names_through = batch.names().through();
  sent.bytes += batch.names().ByteSizeLong();
  for (const wire::Names::Entry& entry : batch.names().entries()) {
    const auto made = files_.find(FileId{entry.mutation().create().file()});
    if (made == files_.end() || !std::exchange(made->second.deferred, false)) continue;
    Enqueue(made->first, /*first=*/false);  // If it is too soon for a retry, Scrub comes to it.
  }
}

void WriteBack::FillBatch(wire::Batch& batch, Sent& sent) {
  const uint64_t most_bytes = throttle_.PieceBytes(kBatchBytes);
  while (!queue_.empty() && sent.bytes < most_bytes && batch.shipments_size() < kMaxBatchFiles) {
    const FileId id = queue_.front();
    queue_.pop_front();
    const auto file = files_.find(id);
    if (file == files_.end() || !std::exchange(file->second.queued, false)) continue;
    const Nodes::Locked node = context_.nodes.Lock(id);
    file->second.deferred = node->naming.born_at > names_.cursor();
    const bool in_batch = std::ranges::count(sent.parts, id, &Part::file) > 0;
    if (in_batch) {  // The origin refuses by file, so one batch takes one part of each.
      file->second.queued = true;
      queue_.push_front(id);
      return;
    }
    if (!file->second.deferred && !NeedsNoShipping(*node)) Ship(*node, most_bytes, batch, sent);
  }
}

// What other sites wait for: the name log, if that is among it, and then the files.
void WriteBack::FillWithRecalled(wire::Batch& batch, Sent& sent) {
  bool names_wanted = false;
  absl::erase_if(recalled_, [&](FileId id) {
    const Nodes::Locked node = context_.nodes.Find(id);
    if (!node || !node->delegation.surrender) return true;
    names_wanted |= node->naming.last > names_.cursor();
    return false;
  });
  if (names_wanted) FillNames(batch, sent);
  for (const FileId id : recalled_) {
    if (sent.bytes >= kBatchBytes || batch.shipments_size() >= kMaxBatchFiles) return;
    const auto file = files_.find(id);
    if (file == files_.end() || !file->second.queued) continue;
    const Nodes::Locked node = context_.nodes.Lock(id);
    if (!node->delegation.surrender || node->naming.born_at > names_.cursor() ||
        NeedsNoShipping(*node) || std::ranges::count(sent.parts, id, &Part::file) > 0) {
      continue;
    }
    file->second.queued = file->second.deferred = false;
    Ship(*node, kBatchBytes, batch, sent);
  }
}

void WriteBack::AwaitThrottle() {
  if (std::exchange(awaiting_throttle_, true)) return;
  context_.events.PostAfter(throttle_.open_at() - context_.clock.Now(), [this] {
    awaiting_throttle_ = false;
    Pump();
  });
}

void WriteBack::Ship(Node& node, uint64_t most_bytes, wire::Batch& batch, Sent& sent) {
  node.dirt.hurried = false;
  if (node.delegation.voided) return;
  Result<store::Backlog> backlog = context_.store.BacklogOf(node.key);
  if (backlog && !backlog->unsent) {
    if (files_[node.id].in_flight == 0) Review(node);
    return;
  }
  Result<store::Shipment> shipment =
      backlog ? context_.store.TakeUnsent(node.key, most_bytes) : Fail(backlog.error());
  if (!shipment) {
    SetRefusal(node, shipment.error());
    return;
  }
  backlog = context_.store.BacklogOf(node.key);
  const bool last = !backlog || !backlog->unsent;
  // Room is reserved last, as a hole that came later would free it.
  wire::Batch::Shipment& added = *batch.add_shipments() =
      ToMutations(node, shipment->pieces, last ? node.dirt.reserved : RangeSet());
  sent.bytes += added.ByteSizeLong();
  sent.parts.push_back({.file = node.id,
                        .grant = node.delegation.grant,
                        .receipt = std::move(shipment->receipt),
                        .reserved_bytes = last ? node.dirt.reserved_bytes : 0});
  File& file = files_[node.id];
  ++file.in_flight;

  if (last) {
    node.dirt.since = context_.clock.Now();
    return;
  }
  // Files take turns, unless another site waits for this one.
  node.dirt.hurried = file.queued = true;
  if (node.delegation.surrender) {
    queue_.push_front(node.id);
  } else {
    queue_.push_back(node.id);
  }
}

// Counts a part as no longer in flight. False if its changes were forgotten meanwhile.
bool WriteBack::Land(const Node& node, const Part& part) {
  const auto file = files_.find(node.id);
  if (file == files_.end() || part.grant != node.delegation.grant) return false;
  --file->second.in_flight;
  return true;
}

void WriteBack::Settle(Node& node, const Part& part, const wire::Applied::Refusal* refusal) {
  if (!Land(node, part)) return;
  const store::Shipment::Receipt& receipt = part.receipt;
  if (refusal != nullptr) {
    const Error error = FromWire(refusal->failure());
    std::ignore = context_.store.Requeue(node.key, receipt);
    if (IsFinal(error)) {
      hooks_.on_rejected(node, refusal->path(), error.Within("the origin refused it"));
    } else if (error.code == ESTALE) {
      // The origin has put off the file's name, or has revoked the XLD. If so, the next Attach will
      // say what follows from that.
      node.dirt.hurried = true;
      files_[node.id].retry_at = context_.clock.Now() + kRetryAfter;
    } else {
      SetRefusal(node, error.Within("the origin cannot take it now"));
    }
    return;
  }
  if (const Status cleaned = context_.store.MarkClean(node.key, receipt); !cleaned) {
    SetRefusal(node, cleaned.error());
    return;
  }
  SetRefusal(node, std::nullopt);
  if (part.reserved_bytes != 0 && part.reserved_bytes == node.dirt.reserved_bytes) {
    reserved_bytes_ -= std::exchange(node.dirt.reserved_bytes, 0);
    node.dirt.reserved = {};
  }
  for (const Range range : receipt.ranges) shipped_bytes_ += range.size();
  Review(node);
}

// Tells those who wait for the node how far it has come.
void WriteBack::Review(Node& node) {
  const Result<store::Backlog> backlog = context_.store.BacklogOf(node.key);
  if (!backlog) return;
  if (!backlog->dirty && files_[node.id].in_flight == 0) {
    Forget(node, {});
  } else if (Hopeless(node)) {
    SetRefusal(node, Damaged());
  } else {
    File& file = files_[node.id];
    std::erase_if(file.flushes, [&](const auto& flush) {
      const bool reached = flush.first <= backlog->clean_through;
      if (reached) context_.events.Post([done = flush.second] { done({}); });
      return reached;
    });
    // What a flush waits for may have been overwritten on its way, and must then go again.
    if (!file.flushes.empty() && backlog->unsent) Enqueue(node.id, /*first=*/false);
  }
  hooks_.on_settled(node);
}

void WriteBack::SetRefusal(Node& node, std::optional<Error> refusal) {
  refused_files_ +=
      static_cast<int>(refusal.has_value()) - static_cast<int>(node.dirt.refusal.has_value());
  if (refusal) {
    if (!node.dirt.refusal) spdlog::error("cannot write back: {}", Printable(refusal->Message()));
    File& file = files_[node.id];
    file.retry_at = context_.clock.Now() + kRetryAfter;
    file.queued = false;
    for (auto& [stamp, waiter] : std::exchange(file.flushes, {})) {
      context_.events.Post([done = std::move(waiter), error = *refusal] { done(Fail(error)); });
    }
    context_.waiting.Wake(Lack::kRoom);
  }
  node.dirt.refusal = std::move(refusal);
}

}  // namespace nearfs::cache
