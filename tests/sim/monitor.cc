#include "sim/monitor.h"

#include <fmt/format.h>
#include <spdlog/spdlog.h>

namespace nearfs::sim {
namespace {

template <typename Message>
void Trace(PeerId peer, const char* direction, const Message& bundle) {
  if (!spdlog::should_log(spdlog::level::trace)) return;
  Message message = bundle;
  message.clear_more();
  spdlog::trace("{} {} {}", Raw(peer), direction, message.ShortDebugString().substr(0, 1500));
}

}  // namespace

void Monitor::FromCache(PeerId peer, wire::ToOrigin& message) {
  if (!message.has_renew()) Trace(peer, "sends", message);
  if (message.has_attach()) {
    std::set<FileId> claimed;
    for (const wire::Attach::Claim& claim : message.attach().claims()) {
      if (claim.level() == wire::LEVEL_EXCLUSIVE) claimed.insert(FileId{claim.file()});
      findings_.seen["locks reclaimed"] += claim.locks_size();
    }
    std::erase_if(holders_, [&](const auto& held) {
      return held.second == peer && !claimed.contains(held.first);
    });
  }
  for (const wire::Return& returned : message.returns().returns()) {
    const auto held = holders_.find(FileId{returned.file()});
    if (held != holders_.end() && held->second == peer) holders_.erase(held);
    findings_.seen["locks handed over"] += returned.locks_size();
    findings_.seen["changes discarded"] += returned.discarded() ? 1 : 0;
  }
  if (message.request().change().mutation().has_write()) ++findings_.seen["synchronous writes"];
  for (const wire::Names::Entry& entry : message.batch().names().entries()) {
    ++findings_.seen["names written back"];
    Inherit(entry.mutation());
    if (!entry.contents().empty()) ++findings_.seen["files sent with their names"];
    if (entry.mutation().set_attributes().has_mtime()) ++findings_.seen["names cancelled"];
    if (entry.victim() != 0 && entry.subject() != 0) ++findings_.seen["files replaced locally"];
  }
  Inherit(message.request().change().mutation());
  if (message.request().acquire().guess()) ++findings_.seen["guesses"];
  if (message.request().acquire().resume() != 0) ++findings_.seen["resumptions asked for"];
  if (fault_ == Fault::kApplyTwice && message.has_batch())
    RepeatShipments(*message.mutable_batch());
}

void Monitor::ToCache(PeerId peer, wire::ToCache& message, OriginConnection& to_origin) {
  if (!message.has_renewed()) Trace(peer, "gets", message);
  findings_.seen["void claims"] += message.attached().void_claims_size();
  findings_.seen["names refused"] += message.applied().names().refusals_size();
  Count(message.answer());
  if (message.answer().has_failure() && !message.answer().path().empty()) on_salvage_(peer);
  for (const wire::Grant& grant : message.answer().grants()) {
    const FileId file{grant.file()};
    if (!grant.fresh() || revocable_.contains(file)) continue;
    if (const auto held = holders_.find(file); held != holders_.end() && held->second != peer) {
      findings_.failures.push_back(fmt::format("site {} got file {} while site {} has its XLD",
                                               Raw(peer), Raw(file), Raw(held->second)));
    }
    if (grant.level() == wire::LEVEL_EXCLUSIVE) holders_[file] = peer;
  }
  Plant(message, to_origin);
}

void Monitor::Inherit(const wire::Mutation& mutation) {
  if (revocable_.contains(FileId{mutation.create().name().directory()})) {
    revocable_.insert(FileId{mutation.create().file()});
  }
}

void Monitor::Count(const wire::Answer& answer) {
  if (answer.synchronous_ms() > 0) ++findings_.seen["XLDs refused"];
  if (answer.page().in_passing()) ++findings_.seen["names resolved in passing"];
  if (answer.has_data()) ++findings_.seen["fetches"];
  for (const wire::Grant& grant : answer.grants()) {
    if (grant.parked()) ++findings_.seen["files parked"];
    if (grant.without_locks()) ++findings_.seen["XLDs without locks"];
    if (grant.level() == wire::LEVEL_SHARED) ++findings_.seen["SLDs"];
    if (grant.version() == 0 && !grant.removed()) ++findings_.seen["attributes from a holder"];
  }
}

void Monitor::Plant(wire::ToCache& message, OriginConnection& to_origin) {
  if (fault_ == Fault::kGrantBeforeFlush && message.has_recalls()) {
    wire::ToOrigin early;
    for (const wire::Recall& recall : message.recalls().recalls()) {
      wire::Return& returned = *early.mutable_returns()->add_returns();
      returned.set_file(recall.file());
      returned.set_number(recall.number());
      returned.set_keep(recall.keep());
    }
    to_origin.Send(Lane::kControl, early);
  }
  if (fault_ == Fault::kSkipFence && message.has_attached()) {
    auto& claims = *message.mutable_attached()->mutable_void_claims();
    claims.erase(std::remove_if(claims.begin(), claims.end(),
                                [&](uint64_t file) { return revocable_.contains(FileId{file}); }),
                 claims.end());
  }
  if (fault_ == Fault::kSkipFence && message.has_applied()) {
    message.mutable_applied()->clear_refusals();
  }
  if (fault_ == Fault::kTrustExpiredLease && message.has_attached()) {
    message.mutable_attached()->set_lease_ms(message.attached().lease_ms() * 100);
  }
}

// The first shipment under each grant is applied again after every later one.
void Monitor::RepeatShipments(wire::Batch& batch) {
  for (wire::Batch::Shipment& shipment : *batch.mutable_shipments()) {
    const auto [first, added] = first_shipments_.try_emplace(shipment.grant(), shipment);
    if (!added) shipment.mutable_mutations()->MergeFrom(first->second.mutations());
  }
}

}  // namespace nearfs::sim
