#include <fcntl.h>

#include "nearfs/base/io.h"
#include "origin/content.h"
#include "origin/handlers.h"
#include "origin/passing.h"

namespace nearfs::origin {
namespace {

using Acquire = wire::Request::Acquire;

// How long before a restricted peer asks again for an XLD. The file may get another owner.
constexpr Duration kWhileNotPermitted = std::chrono::seconds(10);

void AddContent(Core& core, File& file, const Acquire& acquire, wire::Grant& grant) {
  const Attributes& attributes = file.real.attributes();
  if (!acquire.has_content_unless() || acquire.content_unless() == grant.content_version() ||
      !grant.fresh() || !attributes.is_regular() || attributes.size > kMaxInlineBytes) {
    return;
  }
  std::string content(attributes.size, '\0');
  const Result<UniqueFd> fd = core.tree->OpenForIo(file, O_RDONLY);
  // After a failure the cache fetches, and then learns the cause. So it does of holes.
  if (!fd || !FindHoles(fd->get(), Range::At(0, content.size())).holes().empty()) return;
  if (ReadAt(fd->get(), 0, content) == content.size()) grant.set_content(std::move(content));
}

// Refuses now what write-back would be refused later.
Status CheckWritable(Core& core, File& file) {
  if (file.real.attributes().is_regular()) NEARFS_TRY(core.tree->OpenForIo(file, O_WRONLY));
  if (!file.real.attributes().is_directory()) return {};
  return CheckCall(faccessat(file.real.fd(), ".", W_OK, AT_EACCESS), "write");
}

bool Untouched(const File& file, const state::Revocation& revocation) {
  return FileId{revocation.file()} == file.id &&
         revocation.content_version() == file.record.content_version() &&
         FromWire(revocation.ctime()) == FromWire(file.record.ctime());
}

// Grants an XLD in place of a revoked one, or else names the file for salvage.
wire::Answer Resume(Core& core, PeerId peer, const Acquire& acquire, bool at_turn) {
  const FileId id{acquire.file()};
  Result<File> file = core.tree->Find(id);
  const auto revocation = core.catalog->Get(rows::Revocation(peer, GrantId{acquire.resume()}));
  wire::Answer answer;
  if (!file || !revocation || !Untouched(*file, *revocation) ||
      !core.permits.MayHoldXld(peer, *file)) {
    const std::string path = core.tree->PathOf(id);
    answer.set_path(path.empty() && revocation ? revocation->path() : path);
    *answer.mutable_failure() =
        ToWire(Error{.code = ESTALE,
                     .cause = "this site lost its XLD, and the file has been changed or removed"});
  } else if (at_turn) {
    *answer.add_grants() = core.delegations.Grant(peer, *file, Level::kExclusive, acquire.whole());
    answer.set_space_bytes(core.space.Refill(peer));
  }
  return answer;
}

Result<wire::Answer> Serve(Core& core, PeerId peer, const Acquire& acquire) {
  if (acquire.resume() != 0) return Resume(core, peer, acquire, /*at_turn=*/true);
  NEARFS_ASSIGN(File file, core.tree->Find(FileId{acquire.file()}));
  wire::Answer answer;
  Level level = Level::kData;
  if (acquire.level() == wire::LEVEL_EXCLUSIVE && !core.permits.MayHoldXld(peer, file)) {
    if (acquire.insist()) return Fail(EACCES, "this site cannot map root's files for writing");
    answer.set_synchronous_ms(kWhileNotPermitted / std::chrono::milliseconds(1));
  } else if (acquire.level() == wire::LEVEL_EXCLUSIVE) {
    NEARFS_TRY(CheckWritable(core, file));
    // The recalls for this very request may have brought other sites' locks.
    const bool with_locks = core.locks.CanDelegate(peer, file.id, LockType::kWrite);
    if (acquire.insist() && !with_locks && core.table.Held(peer, file.id).level == Level::kShared) {
      // The origin is to arbitrate, and must first have the locks that were granted under the SLD.
      core.table.RecallTo(peer, file.id, Level::kData);
      core.turns.SendRecalls();
      return Again();
    }
    if (acquire.insist() || with_locks) {
      level = Level::kExclusive;
      answer.set_space_bytes(core.space.Refill(peer));
    } else {
      answer.set_synchronous_ms(core.delegations.SynchronousFor(peer, file.id) /
                                std::chrono::milliseconds(1));
    }
  }
  wire::Grant& grant = *answer.add_grants() =
      core.delegations.Grant(peer, file, level, acquire.whole());
  if (core.permits.CheckRead(peer, file)) AddContent(core, file, acquire, grant);
  return answer;
}

void AwaitTurn(Core& core, Asker asker, const Acquire& acquire) {
  const FileId id{acquire.file()};
  const bool exclusive = acquire.level() == wire::LEVEL_EXCLUSIVE || acquire.resume() != 0;
  const DelegationTable::Claim claim{.file = id,
                                     .access = exclusive ? Access::kChange : Access::kRead};
  Task serve = [&core, asker, acquire] {
    core.sessions.Answer(asker.peer, asker.request, Serve(core, asker.peer, acquire));
  };
  if (acquire.guess()) return core.turns.Guess(asker, claim, std::move(serve));
  if (!exclusive && core.table.LetPass(asker.peer, id)) return serve();
  core.delegations.NoteDemand(asker.peer, id);
  core.turns.Await(asker, {claim}, std::move(serve),
                   [&core, asker, acquire] { return DescribeInPassing(core, asker, acquire); });
}

void AskHolder(Core& core, Asker asker, const Acquire& acquire, PeerId holder) {
  const FileId id{acquire.file()};
  if (HolderIsSilent(core, id) && DescribeInPassing(core, asker, acquire)) return;
  core.turns.Probe(
      asker, id, holder,
      [&core, asker, acquire, id](const wire::Probe* told) {
        if (told == nullptr) return AwaitTurn(core, asker, acquire);
        core.sessions.Answer(asker.peer, asker.request,
                             Undelegated(id, told->attributes(), told->xattrs()));
      },
      [&core, asker, acquire] { return DescribeInPassing(core, asker, acquire); });
}

}  // namespace

void HandleAcquire(Core& core, Asker asker, const Acquire& acquire) {
  const FileId id{acquire.file()};
  const auto xld = core.table.XldOf(id);
  if (acquire.resume() != 0) {
    // A hopeless attempt should recall nothing.
    if (wire::Answer answer = Resume(core, asker.peer, acquire, false); answer.has_failure()) {
      core.sessions.Answer(asker.peer, asker.request, std::move(answer));
      return;
    }
  } else if (acquire.level() == wire::LEVEL_EXCLUSIVE && !acquire.insist()) {
    if (const Duration pause = core.delegations.SynchronousFor(asker.peer, id);
        pause > Duration()) {
      wire::Answer answer;
      answer.set_synchronous_ms(std::chrono::ceil<std::chrono::milliseconds>(pause).count());
      core.sessions.Answer(asker.peer, asker.request, std::move(answer));
      return;
    }
  } else if (acquire.attributes_suffice() && xld && xld->peer != asker.peer) {
    AskHolder(core, asker, acquire, xld->peer);
    return;
  }
  AwaitTurn(core, asker, acquire);
}

}  // namespace nearfs::origin
