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
    const std::string parent = core.tree->PathOf(FileId{name.directory()});
    return IsAtOrBelow(parent.empty() || parent == "." ? name.name() : parent + "/" + name.name(),
                       top);
  });
}

}  // namespace

report::OriginStatus StatusOf(Core& core) {
  report::OriginStatus status;
  status.set_export_path(core.options.export_path);
  status.set_in_grace(core.table.in_grace());
  core.turns.Report(status);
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
  }
  return status;
}

report::XldList SelectXlds(Core& core, const Origin::Selection& selection) {
  const auto name_of = [&](PeerId peer) { return core.sessions.Of(peer).record.name(); };
  report::XldList list;
  core.catalog->ForEach(rows::Xlds(), [&](std::string_view key, const state::Xld& stored) {
    const FileId file{Key::NumberAt(key, 0)};
    const PeerId holder{stored.peer()};
    if (!selection.peer.empty() && selection.peer != name_of(holder)) return;
    if (!Covers(core, file, selection.path)) return;
    report::XldList::Xld& xld = *list.add_xlds();
    xld.set_file(Raw(file));
    xld.set_path(core.tree->PathOf(file));
    xld.set_peer(name_of(holder));
    xld.set_since_unix_seconds(stored.since_unix_seconds());
    for (const PeerId peer : core.turns.WaitersFor(file)) xld.add_waiting_peers(name_of(peer));
    if (selection.dry_run) return;
    spdlog::warn("revoked the XLD of {} on {}", Printable(xld.peer()), Printable(xld.path()));
    core.delegations.Revoke(file, /*resumable=*/true);
    core.sessions.Disconnect(holder);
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

}  // namespace nearfs::origin
