#include "origin/delegations.h"

#include <algorithm>

#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"

namespace nearfs::origin {
namespace {

// Another site's locks may end at any moment, so the peer should ask again soon.
constexpr Duration kWhileLocked = std::chrono::seconds(1);

}  // namespace

Delegations::Delegations(Parts parts) : parts_(parts) {
  parts_.catalog.ForEach(rows::Xlds(), [&](std::string_view key, const state::Xld& xld) {
    const PeerId peer{xld.peer()};
    const FileId file{Key::NumberAt(key, 0)};
    parts_.table.Grant(peer, file, Level::kExclusive, GrantId{xld.number()}, parts_.clock.Now());
    if (const auto record = parts_.catalog.Get(rows::File(file))) NoteXld(peer, file, *record);
  });
  parts_.tree.OnEdit([this](FileId file) { OnEdit(file); });
}

wire::Grant Delegations::Grant(PeerId peer, File& file, Level level, bool whole) {
  parts_.turns.SendRecalls();  // Those of the old grant must not arrive after the new one.
  const Instant now = parts_.clock.Now();
  wire::Grant grant;
  if (level > parts_.table.Held(peer, file.id).level) {
    const auto number = parts_.catalog.New<GrantId>();
    parts_.table.Grant(peer, file.id, level, number, now);
    parts_.watcher.Cover(file);
    grant.set_fresh(true);
    if (level == Level::kExclusive) {
      state::Xld xld;
      xld.set_peer(Raw(peer));
      xld.set_number(Raw(number));
      xld.set_since_unix_seconds(parts_.clock.WallTime().seconds);
      xld.set_without_locks(!parts_.locks.CanDelegate(peer, file.id, LockType::kWrite));
      parts_.catalog.Put(rows::Xld(file.id), xld);
      grant.set_without_locks(xld.without_locks());
      // One version covers all that the holder does, so it knows the version without being told.
      file.record.set_version(Raw(number));
      parts_.catalog.Put(rows::File(file.id), file.record);
      contention_.OnGrant(file.id, now);
      NoteXld(peer, file.id, file.record);
    }
    if (level >= Level::kShared && !grant.without_locks()) parts_.locks.Drop(peer, file.id);
  }
  const DelegationTable::Holding held = parts_.table.Held(peer, file.id);
  if (held.level == Level::kExclusive && file.real.attributes().is_directory()) {
    state::Xld xld = parts_.catalog.Get(rows::Xld(file.id)).value_or(state::Xld());
    if (whole && !xld.whole()) {
      xld.set_whole(true);
      parts_.catalog.Put(rows::Xld(file.id), xld);
    }
    grant.set_whole(xld.whole());
  }
  // The export's own number changes from one mount or host to the next.
  grant.set_device(file.real.device() == parts_.tree.root().device() ? 0 : file.real.device());
  grant.set_file(Raw(file.id));
  grant.set_level(ToWire(held.level));
  grant.set_number(Raw(held.number));
  *grant.mutable_attributes() = ToWire(parts_.tree.AttributesOf(file));
  *grant.mutable_xattrs() = ToWire(file.real.ReadXattrs());
  if (!grant.xattrs().empty() && !parts_.permits.CheckRead(peer, file)) grant.clear_xattrs();
  grant.set_version(file.record.version());
  grant.set_content_version(file.record.content_version());
  grant.set_parked(file.record.parked() && file.record.names().empty());
  grant.set_open_elsewhere(OpenElsewhere(peer, file.id) || parts_.table.in_grace());
  if (file.real.attributes().is_directory()) {
    grant.set_parent(file.record.names().empty() ? Raw(file.id) : file.record.names(0).directory());
  } else if (S_ISLNK(file.real.attributes().mode)) {
    if (auto target = file.real.ReadLink()) grant.set_content(*std::move(target));
  }
  return grant;
}

void Delegations::Bear(PeerId peer, FileId file) {
  Result<File> born = parts_.tree.Locate(file);
  if (!born) return;
  born->record.set_version(Raw(file));
  born->record.set_content_version(Raw(file));
  parts_.catalog.Put(rows::File(file), born->record);
  state::Xld xld;
  xld.set_peer(Raw(peer));
  xld.set_number(Raw(file));
  xld.set_since_unix_seconds(parts_.clock.WallTime().seconds);
  xld.set_whole(true);
  parts_.catalog.Put(rows::Xld(file), xld);
  parts_.table.Grant(peer, file, Level::kExclusive, GrantId{Raw(file)}, parts_.clock.Now());
  parts_.watcher.Cover(*born);
  NoteXld(peer, file, born->record);
}

wire::Grant Delegations::Removed(PeerId peer, FileId file) {
  if (auto xld = parts_.catalog.Get(rows::Xld(file)); xld && xld->peer() == Raw(peer)) {
    xld->set_removed(true);
    parts_.catalog.Put(rows::Xld(file), *xld);
  }
  wire::Grant grant;
  grant.set_file(Raw(file));
  grant.set_removed(true);
  return grant;
}

void Delegations::OnReturn(PeerId peer, const wire::Return& returned) {
  const FileId file{returned.file()};
  const DelegationTable::Holding held = parts_.table.Held(peer, file);
  if (held.level == Level::kNone || held.number != GrantId{returned.number()}) return;
  if (LocksDelegated(peer, file, LockType::kRead)) {
    for (const wire::Lock& lock : returned.locks()) parts_.locks.Set(file, FromWire(lock, peer));
  }
  if (returned.open()) openers_.insert({file, peer});
  Lower(peer, file, FromWire(returned.keep()));
  // What is left of a discarded file lacks its last changes, so nobody may read it.
  const bool discarded = returned.discarded() && held.level == Level::kExclusive;
  if (discarded && parts_.parking.files().contains(file)) parts_.parking.Release(file);
  SetOpen(peer, file, returned.open());
}

void Delegations::Lower(PeerId peer, FileId file, Level keep) {
  const DelegationTable::Holding held = parts_.table.Held(peer, file);
  if (parts_.table.Return(peer, file, held.number, keep) && held.level == Level::kExclusive) {
    parts_.catalog.Delete(rows::Xld(file));
    directory_xlds_[peer].erase(file);
  }
}

void Delegations::Revoke(FileId file, bool resumable) {
  const auto holding = parts_.table.XldOf(file);
  if (!holding) return;
  state::Revocation revocation;
  revocation.set_file(Raw(file));
  revocation.set_path(parts_.tree.PathOf(file));
  if (auto record = parts_.catalog.Get(rows::File(file)); record && resumable) {
    // The holder's version stands for changes that may never arrive.
    record->set_version(Raw(parts_.catalog.New<Version>()));
    record->set_content_version(record->version());
    parts_.catalog.Put(rows::File(file), *record);
    revocation.set_content_version(record->content_version());
    *revocation.mutable_ctime() = record->ctime();
    revocation.set_last_batch(record->last_batch());
  }
  parts_.catalog.Put(rows::Revocation(holding->peer, holding->number), revocation);
  Lower(holding->peer, file, Level::kNone);
}

void Delegations::EndLease(Session& session) {
  const PeerId peer = session.peer;
  parts_.sessions.EndLease(session);
  parts_.turns.CancelAll(peer);
  parts_.locks.CancelAll(peer);
  parts_.locks.DropAll(peer);
  for (const FileId file : parts_.table.FilesOf(peer)) {
    if (parts_.table.Held(peer, file).level != Level::kExclusive) Lower(peer, file, Level::kNone);
  }
  CloseAll(peer);
  parts_.table.SetGrace(parts_.sessions.AnyReclaiming());
  Reap();
}

bool Delegations::LocksDelegated(PeerId peer, FileId file, LockType type) {
  const Level level = parts_.table.Held(peer, file).level;
  if (level != Level::kExclusive) return level == Level::kShared && type != LockType::kWrite;
  const auto xld = parts_.catalog.Get(rows::Xld(file));
  return xld && !xld->without_locks();
}

Duration Delegations::SynchronousFor(PeerId peer, FileId file) const {
  if (parts_.table.Held(peer, file).level == Level::kExclusive) return {};
  const bool locked = !parts_.locks.CanDelegate(peer, file, LockType::kWrite);
  return std::max(contention_.Remaining(file, parts_.clock.Now()),
                  locked ? kWhileLocked : Duration::zero());
}

void Delegations::NoteDemand(PeerId peer, FileId file) {
  const auto holding = parts_.table.XldOf(file);
  if (holding && holding->peer != peer) contention_.OnRecall(file, parts_.clock.Now());
}

void Delegations::SetOpen(PeerId peer, FileId file, bool open) {
  if (open) {
    openers_.insert({file, peer});
  } else {
    openers_.erase({file, peer});
    Reap(file);
  }
}

void Delegations::CloseAll(PeerId peer) {
  absl::erase_if(openers_, [peer](const auto& opener) { return opener.second == peer; });
}

bool Delegations::OpenElsewhere(PeerId peer, FileId file) const {
  for (auto at = openers_.lower_bound({file, PeerId{}}); at != openers_.end() && at->first == file;
       ++at) {
    if (at->second != peer) return true;
  }
  return false;
}

bool Delegations::MustPark(PeerId peer, FileId file, bool closed_there,
                           bool has_other_links) const {
  const bool holds = parts_.table.Held(peer, file).level != Level::kNone;
  // Under its other names the file needs whatever the peer has yet to write back.
  return (!closed_there && (holds || OpenAt(peer, file))) || OpenElsewhere(peer, file) ||
         (holds && has_other_links) || parts_.table.in_grace();
}

void Delegations::Reap() {
  const auto& parked = parts_.parking.files();
  for (const FileId file : std::vector(parked.begin(), parked.end())) Reap(file);
}

void Delegations::Reap(FileId file) {
  if (parts_.parking.files().contains(file) && !parts_.table.in_grace() &&
      parts_.table.HoldersOf(file).empty() && !OpenElsewhere(PeerId{}, file)) {
    parts_.parking.Release(file);
  }
}

void Delegations::NoteXld(PeerId peer, FileId file, const state::File& record) {
  if (S_ISDIR(record.identity().type())) directory_xlds_[peer].insert(file);
}

void Delegations::OnEdit(FileId file) {
  if (const auto holding = parts_.table.XldOf(file)) {
    spdlog::warn("{} was edited in the export while {} held it; unsent changes go to salvage there",
                 Printable(parts_.tree.PathOf(file)),
                 Printable(parts_.sessions.Of(holding->peer).record.name()));
    Revoke(file, /*resumable=*/false);
    parts_.sessions.Disconnect(holding->peer);
  }
  for (const auto& holding : DelegationTable::Holdings(parts_.table.HoldersOf(file))) {
    parts_.table.RecallTo(holding.peer, file, Level::kNone);
  }
}

}  // namespace nearfs::origin
