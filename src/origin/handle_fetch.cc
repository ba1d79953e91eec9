#include <fcntl.h>

#include "origin/content.h"
#include "origin/handlers.h"

namespace nearfs::origin {
namespace {

Result<wire::Answer> Read(int fd, const wire::Request::Fetch& fetch) {
  const Range range = Range::At(fetch.offset(), fetch.length());
  wire::Answer answer;
  if (fetch.only_holes()) {
    *answer.mutable_holes() = FindHoles(fd, range);
    return answer;
  }
  Result<wire::Answer::Data> data = ReadContent(fd, range);
  if (!data)
    return data.error().code == EAGAIN ? Result<wire::Answer>(Again()) : Fail(data.error());
  *answer.mutable_data() = *std::move(data);
  return answer;
}

// Nothing if the peer's idea of the file is out of date.
Result<UniqueFd> OpenToFetch(Core& core, PeerId peer, const wire::Request::Fetch& fetch) {
  const uint64_t most_bytes = fetch.only_holes() ? kWholeFile.end : kMaxFetchBytes;
  if (fetch.length() > most_bytes || fetch.offset() >= kWholeFile.end) {
    return Fail(EINVAL, "the range is too large");
  }
  NEARFS_ASSIGN(File file, core.tree->Find(FileId{fetch.file()}));
  NEARFS_TRY(core.permits.CheckRead(peer, file));
  const Level level = core.table.Held(peer, file.id).level;
  const bool current =
      level == Level::kExclusive ||
      (level != Level::kNone && fetch.content_version() == file.record.content_version());
  if (!current) return UniqueFd();
  core.table.Touch(peer, file.id, core.clock.Now());
  return core.tree->OpenForIo(file, O_RDONLY);
}

void ResumeFetches(Core& core, Session& session);

void StartFetch(Core& core, Session& session, const wire::Request& request) {
  const RequestId id{request.id()};
  const wire::Request::Fetch& fetch = request.fetch();
  Result<UniqueFd> fd = OpenToFetch(core, session.peer, fetch);
  if (!fd || !fd->valid()) {
    core.turns.SendRecalls();  // One of them may be the reason.
    core.sessions.Answer(session.peer, id, fd ? Result<wire::Answer>(Again()) : Fail(fd.error()));
    return;
  }
  session.unanswered.Remove(id);
  ++session.reads;
  // The bytes are used only if the delegation outlasts their journey, so nothing need wait for
  // them.
  core.environment.disk.Post(
      [&core, &session, connection = session.connection, id, fd = *std::move(fd), fetch] {
        connection->Send(Lane::kData, Envelope(id, Read(fd.get(), fetch)));
        core.Post([&core, &session] {
          --session.reads;
          ResumeFetches(core, session);
        });
      });
}

// One peer must not take all of the disk's threads, or all of our descriptors.
void ResumeFetches(Core& core, Session& session) {
  while (session.connection && session.reads < core.options.peer_limits.reads &&
         !session.postponed_fetches.empty()) {
    StartFetch(core, session, session.postponed_fetches.front());
    session.postponed_fetches.pop_front();
  }
}

}  // namespace

void HandleFetch(Core& core, Session& session, const wire::Request& request) {
  session.postponed_fetches.push_back(request);
  ResumeFetches(core, session);
}

}  // namespace nearfs::origin
