#include <fcntl.h>

#include "nearfs/base/io.h"
#include "origin/content.h"
#include "origin/handlers.h"

namespace nearfs::origin {
namespace {

using Acquire = wire::Request::Acquire;

void AddContent(Core& core, File& file, const Acquire& acquire, wire::Grant& grant) {
  const Attributes& attributes = file.real.attributes();
  if (!acquire.has_content_unless() || acquire.content_unless() == grant.content_version() ||
      !grant.fresh() || !attributes.is_regular() || attributes.size > kMaxInlineBytes) {
    return;
  }
  std::string content(attributes.size, '\0');
  const Result<UniqueFd> fd = core.tree->OpenForIo(file, O_RDONLY);
  // After a failure the cache fetches, and then learns the cause.
  if (fd && ReadAt(fd->get(), 0, content) == content.size()) grant.set_content(std::move(content));
}

// Refuses now what write-back would be refused later.
Status CheckWritable(Core& core, File& file) {
  NEARFS_TRY(core.tree->OpenForIo(file, O_WRONLY));
  return {};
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
  if (!file || !revocation || !Untouched(*file, *revocation)) {
    const std::string path = core.tree->PathOf(id);
    answer.set_path(path.empty() && revocation ? revocation->path() : path);
    *answer.mutable_failure() =
        ToWire(Error{.code = ESTALE,
                     .cause = "this site lost its XLD, and the file has been changed or removed"});
  } else if (at_turn) {
    *answer.add_grants() = core.delegations.Grant(peer, *file, Level::kExclusive);
    answer.set_space_bytes(core.space.Refill(peer));
  }
  return answer;
}

Result<wire::Answer> Serve(Core& core, PeerId peer, const Acquire& acquire) {
  if (acquire.resume() != 0) return Resume(core, peer, acquire, /*at_turn=*/true);
  NEARFS_ASSIGN(File file, core.tree->Find(FileId{acquire.file()}));
  wire::Answer answer;
  Level level = Level::kData;
  if (acquire.level() == wire::LEVEL_EXCLUSIVE) {
    NEARFS_TRY(CheckWritable(core, file));
    // The recalls for this very request may have brought other sites' locks.
    const bool with_locks = core.locks.CanDelegate(peer, file.id, LockType::kWrite);
    if (acquire.insist() && !with_locks &&
        core.table.Held(peer, file.id).level == Level::kShared) {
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
  wire::Grant& grant = *answer.add_grants() = core.delegations.Grant(peer, file, level);
  AddContent(core, file, acquire, grant);
  return answer;
}

void AwaitTurn(Core& core, Asker asker, const Acquire& acquire) {
  const FileId id{acquire.file()};
  const bool exclusive = acquire.level() == wire::LEVEL_EXCLUSIVE || acquire.resume() != 0;
  core.delegations.NoteDemand(asker.peer, id);
  core.turns.Await(asker, {{.file = id, .access = exclusive ? Access::kChange : Access::kRead}},
                   [&core, asker, acquire] {
                     core.sessions.Answer(asker.peer, asker.request,
                                          Serve(core, asker.peer, acquire));
                   });
}

void AskHolder(Core& core, Asker asker, const Acquire& acquire, PeerId holder) {
  core.turns.Probe(asker, FileId{acquire.file()}, holder,
                   [&core, asker, acquire](const wire::Attributes* attributes) {
                     if (attributes == nullptr) {
                       AwaitTurn(core, asker, acquire);
                       return;
                     }
                     wire::Answer answer;
                     wire::Grant& grant = *answer.add_grants();
                     grant.set_file(acquire.file());
                     *grant.mutable_attributes() = *attributes;
                     core.sessions.Answer(asker.peer, asker.request, std::move(answer));
                   });
}

Result<wire::Answer> Serve(Core& core, PeerId peer, const wire::Request::List& list) {
  NEARFS_ASSIGN(File directory, core.tree->FindDirectory(FileId{list.directory()}));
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

Result<wire::Answer> Read(int fd, Range range) {
  Result<wire::Answer::Data> data = ReadContent(fd, range);
  if (!data)
    return data.error().code == EAGAIN ? Result<wire::Answer>(Again()) : Fail(data.error());
  wire::Answer answer;
  *answer.mutable_data() = *std::move(data);
  return answer;
}

// Nothing if the peer's idea of the file is out of date.
Result<UniqueFd> OpenToFetch(Core& core, PeerId peer, const wire::Request::Fetch& fetch) {
  if (fetch.length() > kMaxFetchBytes || fetch.offset() > core.limits.file_bytes() * 2) {
    return Fail(EINVAL, "the range is too large");
  }
  NEARFS_ASSIGN(File file, core.tree->Find(FileId{fetch.file()}));
  const Level level = core.table.Held(peer, file.id).level;
  const bool current =
      level == Level::kExclusive ||
      (level != Level::kNone && fetch.content_version() == file.record.content_version());
  if (!current) return UniqueFd();
  core.table.Touch(peer, file.id, core.clock.Now());
  return core.tree->OpenForIo(file, O_RDONLY);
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

void HandleList(Core& core, Asker asker, const wire::Request::List& list) {
  core.turns.Await(asker, {{.file = FileId{list.directory()}, .access = Access::kRead}},
                   [&core, asker, list] {
                     core.sessions.Answer(asker.peer, asker.request, Serve(core, asker.peer, list));
                   });
}

void HandleFetch(Core& core, Asker asker, const wire::Request::Fetch& fetch) {
  Result<UniqueFd> fd = OpenToFetch(core, asker.peer, fetch);
  if (!fd || !fd->valid()) {
    core.turns.SendRecalls();  // One of them may be the reason.
    core.sessions.Answer(asker.peer, asker.request,
                         fd ? Result<wire::Answer>(Again()) : Fail(fd.error()));
    return;
  }
  // The bytes are used only if the delegation outlasts their journey, so nothing need wait for
  // them.
  core.environment.disk.Post([connection = core.sessions.Of(asker.peer).connection, asker,
                              fd = *std::move(fd),
                              range = Range::At(fetch.offset(), fetch.length())] {
    if (connection) connection->Send(Lane::kData, Envelope(asker.request, Read(fd.get(), range)));
  });
}

}  // namespace nearfs::origin
