#include <algorithm>
#include <memory>

#include <absl/container/btree_map.h>

#include "origin/change_plan.h"
#include "origin/handlers.h"

namespace nearfs::origin {
namespace {

using Change = wire::Request::Change;
using Claims = std::vector<DelegationTable::Claim>;
using Versions = absl::btree_map<FileId, uint64_t>;

void ForgetOutcomes(Core& core, PeerId peer, RequestId below) {
  RequestId& forgotten = core.sessions.Of(peer).outcomes_from;
  // Starting where we stopped keeps the scan off the rows deleted so far.
  core.catalog->Scan(rows::Outcomes(peer), rows::Outcome(peer, forgotten).key,
                     [&](std::string_view key, const state::Outcome&) {
                       const RequestId request{Key::NumberAt(key, 1)};
                       if (request < below) core.catalog->Delete(rows::Outcome(peer, request));
                       return request < below;
                     });
  forgotten = std::max(forgotten, below);
}

void AddEdit(const wire::Name& name, FileId file, uint32_t type, wire::Answer& answer) {
  wire::Answer::Edit& edit = *answer.add_edits();
  edit.set_directory(name.directory());
  edit.mutable_entry()->set_name(name.name());
  edit.mutable_entry()->set_file(Raw(file));
  edit.mutable_entry()->set_type(type);
}

// The level at which the requester gets a file that it has just changed.
// With a directory's XLD, its next changes there can be local.
Level Reward(Core& core, PeerId peer, const Change& change, const File& file, bool just_made) {
  if (!core.table.CanShare(peer, file.id) ||
      core.delegations.contention().Remaining(file.id, core.clock.Now()) > Duration()) {
    return Level::kNone;
  }
  const wire::Mutation& mutation = change.mutation();
  bool earned = Raw(file.id) == mutation.create().file();
  for (const wire::Name* name : {NameSet(mutation), NameRemoved(mutation)}) {
    earned |= name != nullptr && name->directory() == Raw(file.id);
  }
  const bool free =
      !core.table.IsWanted(file.id) && core.table.Compatible(peer, file.id, Level::kExclusive);
  const bool wanted = just_made && change.want_xld() && core.permits.MayHoldXld(peer, file);
  return wanted && earned && free ? Level::kExclusive : Level::kData;
}

// `before` has the content versions that the change replaced. It is empty for a repeated request,
// since other changes may have followed.
wire::Answer Describe(Core& core, PeerId peer, const Change& change, const state::Outcome& outcome,
                      const Versions& before) {
  const wire::Name* set = NameSet(change.mutation());
  const wire::Name* removed = NameRemoved(change.mutation());
  const FileId subject{outcome.subject()};
  const FileId victim{outcome.victim()};
  absl::btree_set<FileId> files = {subject, victim};
  for (const wire::Name* name : {set, removed}) {
    if (name != nullptr) files.insert(FileId{name->directory()});
  }
  files.erase(kNoFile);

  const bool exchange = change.mutation().rename().exchange();
  wire::Answer answer;
  answer.set_offset(outcome.offset());
  for (const FileId id : files) {
    Result<File> file = core.tree->Find(id);
    if (!file) {
      if (!core.catalog->Get(rows::File(id))) {
        *answer.add_grants() = core.delegations.Removed(peer, id);
      }
      continue;
    }
    const Level level = id == victim && !exchange
                            ? Level::kNone
                            : Reward(core, peer, change, *file, !before.empty());
    wire::Grant& grant = *answer.add_grants() = core.delegations.Grant(
        peer, *file, level, /*whole=*/Raw(id) == change.mutation().create().file());
    if (const auto old = before.find(id); old != before.end())
      grant.set_edited_version(old->second);
    if (level == Level::kExclusive) {
      answer.set_space_bytes(answer.space_bytes() + core.space.Refill(peer));
    }
    if (id == subject && set != nullptr) AddEdit(*set, id, file->real.attributes().type(), answer);
    if (id == victim && exchange) AddEdit(*removed, id, file->real.attributes().type(), answer);
  }
  if (removed != nullptr && !exchange && (subject != kNoFile || victim != kNoFile)) {
    AddEdit(*removed, kNoFile, 0, answer);
  }
  return answer;
}

Result<wire::Answer> Apply(Core& core, Asker asker, const Change& change, ChangePlan& plan) {
  NEARFS_TRY(core.space.Admit(plan.new_bytes));
  Versions before;
  for (const DelegationTable::Claim& claim : plan.claims) {
    if (const auto record = core.catalog->Get(rows::File(claim.file))) {
      before[claim.file] = record->content_version();
    }
  }
  plan.intent.set_peer(Raw(asker.peer));
  plan.intent.set_request(Raw(asker.request));
  plan.intent.set_park_victim(plan.orphans_victim &&
                              core.delegations.MustPark(asker.peer, FileId{plan.intent.victim()},
                                                        change.not_open() == plan.intent.victim(),
                                                        plan.victim_has_other_links));
  if (const Status applied = core.changer.Apply(plan.intent); !applied) {
    // Part may have happened, which the requester must not miss.
    for (const auto& [file, version] : before) {
      const auto record = core.catalog->Get(rows::File(file));
      if (!record || record->content_version() != version) {
        core.table.RecallTo(asker.peer, file, Level::kNone);
      }
    }
    return Fail(applied.error());
  }
  const FileId made{change.mutation().create().file()};
  if (const auto record = core.catalog->Get(rows::File(made))) {
    before[made] = record->content_version();  // Tells the cache that it is still empty.
  }
  const auto outcome = core.catalog->Get(rows::Outcome(asker.peer, asker.request));
  return Describe(core, asker.peer, change, outcome.value_or(state::Outcome()), before);
}

// What the holders of these XLDs have yet to write back may decide whether the change fails.
Claims HeldElsewhere(Core& core, PeerId peer, const wire::Mutation& mutation) {
  std::vector<FileId> files = {FileId{mutation.link().file()}, FileId{mutation.set_xattr().file()}};
  for (const wire::Name* name : {NameSet(mutation), NameRemoved(mutation)}) {
    if (name != nullptr) files.push_back(FileId{name->directory()});
  }
  Claims claims;
  for (const FileId file : files) {
    if (!core.table.Compatible(peer, file, Level::kData)) {
      claims.push_back({.file = file, .access = Access::kRead});
    }
  }
  return claims;
}

// Names may change while the request waits, so it is planned again when its turn comes.
void Attempt(Core& core, Asker asker, std::shared_ptr<const Change> change, const Claims& cleared) {
  const IdPrefix prefix{core.sessions.Of(asker.peer).record.id_prefix()};
  Result<ChangePlan> plan = PlanChange(*core.tree, *core.catalog, prefix, change->mutation());
  if (const Status allowed = plan ? core.permits.CheckChange(asker.peer, plan->intent) : Status();
      !allowed) {
    ++core.sessions.Of(asker.peer).refused_requests;
    plan = Fail(allowed.error());
  }
  const bool changes = plan && !plan->claims.empty();
  Claims claims = changes ? plan->claims : HeldElsewhere(core, asker.peer, change->mutation());
  if (claims.empty() || (changes && claims == cleared)) {
    core.sessions.Answer(asker.peer, asker.request,
                         plan ? Apply(core, asker, *change, *plan) : Fail(plan.error()));
    return;
  }
  for (const auto& claim : claims) core.delegations.NoteDemand(asker.peer, claim.file);
  core.turns.Await(asker, claims, [&core, asker, change = std::move(change), claims] {
    Attempt(core, asker, change, claims);
  });
}

}  // namespace

void HandleChange(Core& core, Asker asker, Change change) {
  if (const auto outcome = core.catalog->Get(rows::Outcome(asker.peer, asker.request))) {
    core.sessions.Answer(asker.peer, asker.request,
                         Describe(core, asker.peer, change, *outcome, {}));
    return;
  }
  ForgetOutcomes(core, asker.peer, RequestId{change.answered_below()});
  Attempt(core, asker, std::make_shared<const Change>(std::move(change)), {});
}

}  // namespace nearfs::origin
