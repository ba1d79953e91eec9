#include "origin/handlers.h"
#include "origin/passing.h"

namespace nearfs::origin {
namespace {

Result<wire::Answer> Serve(Core& core, PeerId peer, const wire::Request::List& list) {
  NEARFS_ASSIGN(File directory, core.tree->FindDirectory(FileId{list.directory()}));
  NEARFS_TRY(core.permits.CheckRead(peer, directory));
  wire::Answer answer;
  NEARFS_ASSIGN(*answer.mutable_page(),
                core.tree->List(directory, list.position(), list.one_name()));
  *answer.add_grants() = core.delegations.Grant(peer, directory, Level::kData);
  for (const wire::Entry& entry : answer.page().entries()) {
    const FileId child{entry.file()};
    const bool wanted =
        core.table.Held(peer, child).level == Level::kNone && core.table.CanShare(peer, child) &&
        core.delegations.contention().Remaining(child, core.clock.Now()) <= Duration();
    if (!wanted) continue;
    if (Result<File> file = core.tree->FindIn(directory, entry)) {
      *answer.add_grants() = core.delegations.Grant(peer, *file, Level::kData);
    }
  }
  return answer;
}

}  // namespace

void HandleList(Core& core, Asker asker, const wire::Request::List& list) {
  const DelegationTable::Claim claim{.file = FileId{list.directory()}, .access = Access::kRead};
  Task serve = [&core, asker, list] {
    core.sessions.Answer(asker.peer, asker.request, Serve(core, asker.peer, list));
  };
  if (list.guess()) return core.turns.Guess(asker, claim, std::move(serve));
  if (HolderIsSilent(core, claim.file) && ResolveInPassing(core, asker, list)) return;
  core.delegations.NoteDemand(asker.peer, claim.file);
  core.turns.Await(asker, {claim}, std::move(serve),
                   [&core, asker, list] { return ResolveInPassing(core, asker, list); });
}

}  // namespace nearfs::origin
