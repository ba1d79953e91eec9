#include "origin/receiver.h"

#include <fcntl.h>

#include <algorithm>

#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"
#include "nearfs/model/restrictions.h"
#include "origin/content.h"
#include "origin/replay.h"

namespace nearfs::origin {
namespace {

constexpr uint64_t kMaxEarlyBytes = 2 * kMaxWindowBytes;
// Each takes a descriptor until its group is flushed.
constexpr size_t kMaxGroupFiles = 1024;
// Renewals and other sites wait meanwhile.
constexpr Duration kLongestTurn = std::chrono::milliseconds(50);

bool Replaces(const wire::Names::Entry& entry) {
  return entry.victim() != 0 && entry.subject() != 0 && !entry.withdrawn();
}

// An entry that fails is refused for good. Data that travels by itself can wait for room.
bool ContentsFit(const Space& space, const wire::Names& names) {
  const auto& entries = names.entries();
  if (std::all_of(entries.begin(), entries.end(), [](auto& e) { return e.contents().empty(); })) {
    return true;
  }
  return space.Available() > names.ByteSizeLong() + (entries.size() * kBlockBytes);
}

}  // namespace

void Receiver::OnBatch(wire::Batch batch) {
  const uint64_t number = batch.number();
  if (number <= core_.sessions.Of(peer_).record.last_batch() || early_.contains(number)) return;
  early_bytes_ += batch.ByteSizeLong();
  if (early_bytes_ > kMaxEarlyBytes) {
    spdlog::warn("{} has sent more than the protocol allows",
                 Printable(core_.sessions.Of(peer_).record.name()));
    core_.sessions.Disconnect(peer_);
    return;
  }
  early_.emplace(number, std::move(batch));
  Advance();
}

void Receiver::OnAttach() {
  early_.clear();
  early_bytes_ = 0;
  incomplete_.clear();
}

void Receiver::Advance() {
  const Session& session = core_.sessions.Of(peer_);
  const Instant yield_at = core_.clock.Now() + kLongestTurn;
  while (session.connection && open_.flusher.size() < kMaxGroupFiles) {
    const auto found = early_.find(session.record.last_batch() + 1);
    if (found == early_.end()) break;
    // A file replaces another only once its data is known to be durable.
    const auto& entries = found->second.names().entries();
    const bool unflushed = flushing_ || open_.flusher.size() > 0;
    if (unflushed && std::any_of(entries.begin(), entries.end(), Replaces)) break;
    // What has been applied is flushed, and its acknowledgement brings us back.
    if (core_.clock.Now() > yield_at && !open_.receipts.empty()) break;
    const auto next = early_.extract(found);
    early_bytes_ -= next.mapped().ByteSizeLong();
    Apply(next.mapped());
  }
  if (flushing_ || open_.receipts.empty()) return;
  flushing_ = true;
  core_.environment.disk.Post([this, group = std::exchange(open_, {})]() mutable {
    std::ignore = group.flusher.Run();  // Each file has its own outcome.
    core_.Post([this, group = std::move(group)]() mutable { Acknowledge(std::move(group)); });
  });
}

void Receiver::Apply(const wire::Batch& batch) {
  Session& session = core_.sessions.Of(peer_);
  Receipt& receipt = open_.receipts.emplace_back();
  receipt.connection = session.connection;
  receipt.applied.set_number(batch.number());
  session.record.set_last_batch(batch.number());
  core_.sessions.Save(session);

  if (batch.restart()) incomplete_.clear();
  if (batch.has_names()) ApplyNames(batch.names(), receipt);
  std::vector<const wire::Batch::Shipment*> accepted;
  for (const wire::Batch::Shipment& shipment : batch.shipments()) {
    const FileId file{shipment.file()};
    const auto xld = core_.catalog->Get(rows::Xld(file));
    const bool held = xld && PeerId{xld->peer()} == peer_ && xld->number() == shipment.grant();
    if (!held && !core_.catalog->Get(rows::Revocation(peer_, GrantId{shipment.grant()}))) {
      // The return of a file that was discarded has overtaken its data, or its name was put off.
      wire::Applied::Refusal& refusal = *receipt.applied.add_refusals();
      refusal.set_file(shipment.file());
      *refusal.mutable_failure() = ToWire(Error{.code = ESTALE});
    } else if (!held) {
      Refuse(receipt.applied, file, {.code = ESTALE, .cause = "the XLD has been revoked"});
    } else if (xld->removed()) {
      continue;
    } else if (const Status announced = Announce(shipment, batch.number()); !announced) {
      Refuse(receipt.applied, file, announced.error());
    } else {
      accepted.push_back(&shipment);
    }
  }
  if (!core_.catalog->Sync()) return;  // The engine stops before it acknowledges.
  for (const wire::Batch::Shipment* shipment : accepted) {
    receipt.files.push_back(FileId{shipment->file()});
    if (const Status applied = Apply(*shipment); !applied) {
      Refuse(receipt.applied, receipt.files.back(), applied.error());
    }
    for (const wire::Mutation& mutation : shipment->mutations()) {
      receipt.bytes += mutation.write().data().size() + mutation.allocate().length();
    }
  }
}

void Receiver::ApplyNames(const wire::Names& names, Receipt& receipt) {
  const uint64_t position = core_.sessions.Of(peer_).record.names_through();
  const bool early = std::any_of(names.entries().begin(), names.entries().end(), [&](auto& entry) {
    return Replaces(entry) && incomplete_.contains(FileId{entry.subject()});
  });
  if (early || !ContentsFit(core_.space, names) || names.after() != position ||
      names.through() <= position) {
    receipt.applied.mutable_names()->set_through(position);
    return;
  }
  *receipt.applied.mutable_names() = Replay(core_, peer_, names);
  receipt.bytes += names.entries_size() * kBlockBytes;
}

Result<File> Receiver::FindHeld(const wire::Batch::Shipment& shipment) {
  NEARFS_ASSIGN(File file, core_.tree->Find(FileId{shipment.file()}));
  if (!core_.table.XldOf(file.id)) return Fail(ESTALE, "the file was edited in the export");
  return file;
}

// Records that the file is about to change, which must be durable before it does.
Status Receiver::Announce(const wire::Batch::Shipment& shipment, uint64_t batch) {
  for (const wire::Mutation& mutation : shipment.mutations()) {
    NEARFS_TRY(CheckWrittenBack(core_.sessions.Of(peer_).record.restrictions(), mutation));
  }
  NEARFS_ASSIGN(File file, FindHeld(shipment));
  file.record.set_unflushed_in_run(Raw(core_.catalog->run()));
  file.record.set_last_batch(batch);
  if (shipment.content_changed()) file.record.set_content_version(shipment.grant());
  core_.catalog->Put(rows::File(file.id), file.record);
  core_.table.Touch(peer_, file.id, core_.clock.Now());
  return {};
}

Status Receiver::Apply(const wire::Batch::Shipment& shipment) {
  NEARFS_ASSIGN(File file, FindHeld(shipment));
  if (open_.flusher.Find(file.id) < 0) {
    NEARFS_ASSIGN(UniqueFd fd, core_.tree->OpenForIo(file, O_WRONLY));
    open_.flusher.Add(file.id, std::move(fd), file.real.device());
  }
  const int fd = open_.flusher.Find(file.id);
  // An origin that is not root may write to files whose attributes it cannot set.
  const bool owner = core_.limits.privileged() || file.real.attributes().uid == core_.limits.uid();
  Status status;
  for (const wire::Mutation& mutation : shipment.mutations()) {
    status = ChangeContent(file.real, fd, mutation);
    if (!status && !owner && status.error().code == EPERM && mutation.has_set_attributes()) {
      status = {};
    }
    // The data must not wait for room that it does not need.
    if (!status && status.error().code == ENOSPC && mutation.has_allocate()) status = {};
    if (!status) break;
    *file.record.mutable_ctime() =
        ToWire(std::max(FromWire(mutation.time()), FromWire(file.record.ctime())));
  }
  core_.tree->Remember(file);
  // A head start for the flush. Small files are better written all together.
  if (file.real.attributes().size >= kMiB) sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
  return status;
}

void Receiver::Acknowledge(Group group) {
  for (const auto& [id, flushed] : group.flusher.outcomes()) {
    auto record = core_.catalog->Get(rows::File(id));
    if (!record || open_.flusher.Find(id) >= 0) continue;
    record->set_unflushed_in_run(0);
    core_.catalog->Put(rows::File(id), *record);
  }
  for (Receipt& receipt : group.receipts) {
    for (const FileId file : receipt.files) {
      const auto flushed = group.flusher.outcomes().find(file);
      if (flushed == group.flusher.outcomes().end() || flushed->second) continue;
      Refuse(receipt.applied, file, flushed->second.error());
    }
    // A cache that hears nothing sends the data again, under the grant that Attached told it.
    if (receipt.connection != core_.sessions.Of(peer_).connection) continue;
    const uint64_t spent =
        receipt.applied.refusals().empty() ? core_.space.Reduce(peer_, receipt.bytes) : 0;
    receipt.applied.set_space_bytes(static_cast<int64_t>(core_.space.Refill(peer_) - spent));
    wire::ToCache message;
    *message.mutable_applied() = std::move(receipt.applied);
    core_.sessions.Send(peer_, std::move(message));
  }
  flushing_ = false;
  Advance();
}

void Receiver::Refuse(wire::Applied& applied, FileId file, const Error& error) {
  incomplete_.insert(file);
  wire::Applied::Refusal& refusal = *applied.add_refusals();
  refusal.set_file(Raw(file));
  *refusal.mutable_failure() = ToWire(error);
  refusal.set_path(core_.tree->PathOf(file));
  spdlog::warn("refused write-back of {} from {}: {}", Printable(refusal.path()),
               Printable(core_.sessions.Of(peer_).record.name()), error.Message());
}

}  // namespace nearfs::origin
