#include "origin/site_flushes.h"

#include <utility>

namespace nearfs::origin {
namespace {

// Long enough for a site to reconnect, or to find a standby that has just taken over.
constexpr Duration kOutOfReach = 5 * kRenewInterval;

}  // namespace

void SiteFlushes::Start(Done done) {
  // A site may still answer for a round of an earlier run.
  last_round_ = std::max<uint64_t>(last_round_ + 1, clock_.WallTime().seconds << 20);
  Round& round = rounds_[last_round_] = {.done = std::move(done)};
  for (const auto& [peer, session] : sessions_.all()) {
    if (!session->record.unmounted() || table_.CountsOf(peer).xlds > 0) round.awaited[peer] = {};
  }
  Review();
}

void SiteFlushes::OnFlushed(PeerId peer, const wire::Returns::Flushed& flushed) {
  const auto round = rounds_.find(flushed.number());
  if (round == rounds_.end() || round->second.awaited.erase(peer) == 0) return;
  report::FlushReport::Site& site = AddSite(round->second, peer);
  site.set_reached(true);
  site.set_flushed(!flushed.has_failure());
  if (flushed.has_failure()) site.set_cause(FromWire(flushed.failure()).Message());
  Review();
}

void SiteFlushes::Review() {
  for (auto at = rounds_.begin(); at != rounds_.end();) {
    auto& [number, round] = *at;
    for (const auto& [peer, asked_on] : std::map(round.awaited)) {
      const Session& session = sessions_.Of(peer);
      if (IsOutOfReach(peer)) {
        round.awaited.erase(peer);
        // A site that unmounts meanwhile returns its XLDs only once all has arrived.
        const bool delivered = session.record.unmounted() && table_.CountsOf(peer).xlds == 0;
        if (!delivered) AddSite(round, peer);
      } else if (const std::optional<PeerId> obstacle = ObstacleTo(peer)) {
        round.awaited.erase(peer);
        report::FlushReport::Site& site = AddSite(round, peer);
        site.set_reached(true);
        site.set_cause("it waits for a file that " + sessions_.Of(*obstacle).record.name() +
                       " holds");
      } else if (session.connection && session.connection->id() != asked_on) {
        round.awaited[peer] = session.connection->id();
        wire::ToCache message;
        message.mutable_recalls()->set_flush(number);
        sessions_.Send(peer, std::move(message));
      }
    }
    if (round.awaited.empty()) round.done(std::move(round.report));
    at = round.awaited.empty() ? rounds_.erase(at) : std::next(at);
  }
}

bool SiteFlushes::IsOutOfReach(PeerId peer) {
  const Session& session = sessions_.Of(peer);
  return !session.has_lease() || clock_.Now() - session.heard > kOutOfReach;
}

// A site that is out of reach, and has an XLD that `peer` needs back to deliver its changes.
std::optional<PeerId> SiteFlushes::ObstacleTo(PeerId peer) {
  std::optional<PeerId> obstacle;
  catalog_.ForEach(rows::Revocations(peer),
                   [&](std::string_view, const state::Revocation& revoked) {
                     for (const auto& holding : table_.HoldersOf(FileId{revoked.file()})) {
                       if (holding.level == Level::kExclusive && IsOutOfReach(holding.peer))
                         obstacle = holding.peer;
                     }
                   });
  return obstacle;
}

report::FlushReport::Site& SiteFlushes::AddSite(Round& round, PeerId peer) {
  report::FlushReport::Site& site = *round.report.add_sites();
  site.set_id(Raw(peer));
  site.set_name(sessions_.Of(peer).record.name());
  site.set_xlds(table_.CountsOf(peer).xlds);
  site.set_salvaged_files(sessions_.Of(peer).record.backlog().salvaged_files());
  return site;
}

}  // namespace nearfs::origin
