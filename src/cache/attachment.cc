#include "cache/attachment.h"

#include <utility>

#include <spdlog/spdlog.h>

#include "cache/authority.h"

namespace nearfs::cache {

void Attachment::Await(Cache::Done done) {
  if (core_.session.attached()) {
    done({});
  } else if (core_.session.refused()) {
    done(Fail(core_.session.link_error().value_or(Error{})));
  } else {
    awaiting_.push_back(std::move(done));
  }
}

void Attachment::AddClaims(wire::Attach& attach) {
  core_.folder.AddHistory(attach);
  attach.set_last_batch(core_.store.LastBatch());
  attach.set_names_settled(core_.log.trimmed());
  attach.set_space_wanted_bytes(core_.store.GetUsage().capacity_bytes);
  core_.nodes.ForEach([&](Node& node) {
    node.opens.reported = node.opens.all > 0;
    if (node.delegation.level == Level::kNone && node.opens.all == 0 && node.locks.held.empty()) {
      return;
    }
    wire::Attach::Claim& claim = *attach.add_claims();
    claim.set_file(Raw(node.id));
    claim.set_level(ToWire(node.delegation.level));
    claim.set_number(Raw(node.delegation.grant));
    claim.set_version(Raw(node.version));
    claim.set_born_at(node.naming.born_at);
    claim.set_open(node.opens.reported);
    if (LocksAreLocal(node)) return;
    for (const Lock& lock : node.locks.held.locks()) *claim.add_locks() = ToWire(lock);
  });
}

wire::Backlog Attachment::GetBacklog() {
  wire::Backlog backlog;
  backlog.set_dirty_bytes(core_.write_back.dirty_bytes());
  backlog.set_dirty_files(core_.write_back.dirty_files());
  backlog.set_pending_names(core_.log.size());
  backlog.set_salvaged_files(core_.salvage.files());
  return backlog;
}

void Attachment::OnAttached(const wire::Attached& attached) {
  core_.folder.OnAttached(attached);
  for (const uint64_t file : attached.void_claims()) {
    if (const Nodes::Locked node = core_.nodes.Find(FileId{file})) core_.recalls.Void(*node);
  }
  core_.write_back.OnAttached(attached);
  for (const wire::Grant& grant : attached.grants()) core_.grants.OnNews(grant);
  if (core_.options.offline_stale) {
    core_.nodes.ForEach([&](Node& node) {
      node.offline_directory.reset();
      if (node.delegation.level == Level::kNone && node.pages.any()) core_.kernel.DropAll(node);
    });
  }
  core_.waiting.Wake(Lack::kRoom);
  for (Cache::Done& done : std::exchange(awaiting_, {})) {
    core_.events.Post([done = std::move(done)] { done({}); });
  }
}

void Attachment::OnAnswer(const wire::Request& request, const wire::Answer& answer) {
  core_.grants.OnAnswer(request, answer);
}

void Attachment::OnMessage(const wire::ToCache& message) {
  if (message.has_applied()) core_.write_back.OnApplied(message.applied());
  for (const wire::Grant& grant : message.applied().names().grants()) core_.grants.OnNews(grant);
  for (const wire::Recall& recall : message.recalls().recalls()) core_.recalls.OnRecall(recall);
  for (const wire::Probe& probe : message.recalls().probes()) core_.recalls.OnProbe(probe);
  if (message.recalls().space()) ReturnSpace();
  if (message.recalls().flush() != 0) FlushForOrigin(message.recalls().flush());
}

void Attachment::OnDisconnected() {
  core_.write_back.OnDisconnected();
  if (core_.options.offline_stale) core_.waiting.WakeEveryone();
}

void Attachment::OnLeaseValid() { core_.waiting.Wake(Lack::kLease); }

// Names and attributes in the kernel have run out by themselves. Pages have not.
void Attachment::OnLeaseLapsed() {
  spdlog::warn("the lease has lapsed: only files under an XLD are current");
  core_.nodes.ForEach([&](Node& node) {
    if (node.delegation.level != Level::kExclusive && node.pages.any()) core_.kernel.DropAll(node);
  });
}

void Attachment::OnLeaseLost() {
  core_.nodes.ForEach([&](Node& node) {
    if (node.delegation.level != Level::kExclusive || !LocksAreLocal(node)) BreakLocks(core_, node);
  });
}

void Attachment::OnRefused() {
  const Error error = core_.session.link_error().value_or(Error{});
  core_.nodes.ForEach([&](Node& node) {
    if (node.pages.any()) core_.kernel.DropAll(node);
  });
  core_.write_back.FailFlushes(error);
  core_.waiting.WakeEveryone();
  for (const Cache::Done& done : std::exchange(awaiting_, {})) done(Fail(error));
}

// If the connection breaks first, the origin asks again.
void Attachment::FlushForOrigin(uint64_t number) {
  core_.write_back.FlushAll([this, number](const Status& status) {
    wire::Returns::Flushed& flushed = *core_.session.Returns().add_flushed();
    flushed.set_number(number);
    if (!status) *flushed.mutable_failure() = ToWire(status.error());
  });
}

// A site that is writing keeps its grant, which shrinks as it is used.
void Attachment::ReturnSpace() {
  const uint64_t spare = core_.folder.space_bytes();
  if (spare == 0 || core_.write_back.dirty_files() + core_.log.size() > 0) return;
  core_.folder.AddSpace(-static_cast<int64_t>(spare));
  wire::Returns& returns = core_.session.Returns();
  returns.set_space_bytes(returns.space_bytes() + spare);
}

}  // namespace nearfs::cache
