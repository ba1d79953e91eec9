#include <fcntl.h>

#include "origin/content.h"
#include "origin/handlers.h"

namespace nearfs::origin {
namespace {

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
