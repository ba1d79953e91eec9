#include "origin/admin.h"

#include <algorithm>

#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"

namespace nearfs::origin {
namespace {

bool IsAtOrBelow(std::string_view path, std::string_view top) {
  return top.empty() || path == top || (path.starts_with(top) && path[top.size()] == '/');
}

// A file with hard links goes by each of its paths.
bool Covers(Core& core, FileId file, const std::string& top) {
  if (top.empty()) return true;
  const state::File record = core.catalog->Get(rows::File(file)).value_or(state::File());
  return std::any_of(record.names().begin(), record.names().end(), [&](const wire::Name& name) {
    return IsAtOrBelow(PathIn(core.tree->PathOf(FileId{name.directory()}), name.name()), top);
  });
}

void DescribeXld(Core& core, FileId file, const state::Xld& stored, report::XldList::Xld& xld) {
  const auto name_of = [&](PeerId peer) { return core.sessions.Of(peer).record.name(); };
  xld.set_file(Raw(file));
  xld.set_path(core.tree->PathOf(file));
  xld.set_peer(name_of(PeerId{stored.peer()}));
  xld.set_peer_id(stored.peer());
  xld.set_since_unix_seconds(stored.since_unix_seconds());
  for (const PeerId peer : core.turns.WaitersFor(file)) xld.add_waiting_peers(name_of(peer));
}

void RevokeListed(Core& core, const report::XldList::Xld& xld) {
  spdlog::warn("revoked the XLD of {} on {}", Printable(xld.peer()), Printable(xld.path()));
  core.delegations.Revoke(FileId{xld.file()}, /*resumable=*/true);
  core.sessions.Disconnect(PeerId{xld.peer_id()});
}

}  // namespace

report::OriginStatus StatusOf(Core& core) {
  report::OriginStatus status;
  status.set_export_path(core.options.export_path);
  status.set_in_grace(core.table.in_grace());
  core.turns.Report(status);
  if (const auto space = core.space.Measure()) {
    status.set_export_bytes(space->total_bytes());
    status.set_export_available_bytes(space->available_bytes());
  }
  for (const auto& [id, session] : core.sessions.all()) {
    report::OriginStatus::Peer& peer = *status.add_peers();
    peer.set_id(Raw(id));
    peer.set_name(session->record.name());
    peer.set_connected(session->connection != nullptr && session->has_lease());
    if (session->has_lease()) {
      peer.set_lease_left_ms(std::max(session->lease_end() - core.clock.Now(), Duration()) /
                             std::chrono::milliseconds(1));
    }
    peer.set_xlds(core.table.CountsOf(id).xlds);
    peer.set_data_delegations(core.table.CountsOf(id).others);
    peer.set_directory_xlds(core.delegations.DirectoryXldsOf(id));
    if (!peer.connected()) {
      core.catalog->ForEach(rows::Revocations(id), [&](std::string_view, const auto&) {
        peer.set_revoked_xlds(peer.revoked_xlds() + 1);
      });
    }
    const state::Peer& record = session->record;
    peer.set_backlog_unix_seconds(record.backlog_unix_seconds());
    peer.set_dirty_bytes(record.backlog().dirty_bytes());
    peer.set_dirty_files(record.backlog().dirty_files());
    peer.set_pending_names(record.backlog().pending_names());
    peer.set_salvaged_files(record.backlog().salvaged_files());
    peer.set_space_grant_bytes(record.space_bytes());
    peer.set_release(record.release());
    peer.set_received_bytes(session->received_bytes);
    peer.set_refused_requests(session->refused_requests);
  }
  return status;
}

report::XldList SelectXlds(Core& core, const Origin::Selection& selection) {
  report::XldList list;
  core.catalog->ForEach(rows::Xlds(), [&](std::string_view key, const state::Xld& stored) {
    const FileId file{Key::NumberAt(key, 0)};
    const std::string& holder = core.sessions.Of(PeerId{stored.peer()}).record.name();
    if (!selection.peer.empty() && selection.peer != holder) return;
    if (!Covers(core, file, selection.path)) return;
    report::XldList::Xld& xld = *list.add_xlds();
    DescribeXld(core, file, stored, xld);
    if (!selection.dry_run) RevokeListed(core, xld);
  });
  // A site that is given up must not go on holding space. If it is alive, it gets a new grant.
  for (const auto& [peer, session] : core.sessions.all()) {
    if (selection.dry_run || selection.peer != session->record.name() || !selection.path.empty())
      continue;
    core.space.Reduce(peer, session->record.space_bytes());
    core.sessions.Disconnect(peer);
  }
  return list;
}

report::XldList Expel(Core& core, PeerId peer) {
  core.sessions.DropAll(peer);
  report::XldList list;
  if (!core.sessions.all().contains(peer)) return list;
  for (const FileId file : core.table.FilesOf(peer)) {
    const auto stored = core.catalog->Get(rows::Xld(file));
    if (!stored || PeerId{stored->peer()} != peer) continue;
    report::XldList::Xld& xld = *list.add_xlds();
    DescribeXld(core, file, *stored, xld);
    RevokeListed(core, xld);
  }
  Session& session = core.sessions.Of(peer);
  core.space.Reduce(peer, session.record.space_bytes());
  core.delegations.EndLease(session);
  return list;
}

}  // namespace nearfs::origin
