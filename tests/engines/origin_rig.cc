#include "engines/origin_rig.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/check.h"

namespace nearfs::origin {
namespace {

// In memory if possible, as flushes cost nothing there.
std::filesystem::path LayOut() {
  std::string path = access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp";
  path += "/nearfs-rig-XXXXXX";
  NEARFS_CHECK(mkdtemp(path.data()) != nullptr);
  const std::filesystem::path folder = path;
  std::filesystem::create_directories(folder / "export/dir");
  std::filesystem::create_directory(folder / "outside");
  std::ofstream(folder / "outside/canary") << "outside";
  std::ofstream(folder / "export/file") << "inside";
  std::filesystem::create_symlink("../outside", folder / "export/escape");
  std::filesystem::create_symlink("../outside/canary", folder / "export/trap");
  return path;
}

std::string Summarize(const std::filesystem::path& path) {
  struct stat found{};
  NEARFS_CHECK(lstat(path.c_str(), &found) == 0);
  std::string start(16, '\0');
  if (S_ISREG(found.st_mode)) std::ifstream(path).read(start.data(), std::ssize(start));
  return fmt::format("{}:{} {:o} {} links, {} bytes, at {}.{}: {}", found.st_uid, found.st_gid,
                     found.st_mode, found.st_nlink, found.st_size, found.st_ctim.tv_sec,
                     found.st_ctim.tv_nsec, start);
}

// A caller may have taken away the permissions that removal needs.
void OpenUp(const std::filesystem::path& path) {
  if (!std::filesystem::is_directory(std::filesystem::symlink_status(path))) return;
  chmod(path.c_str(), S_IRWXU);
  for (const auto& entry : std::filesystem::directory_iterator(path)) OpenUp(entry.path());
}

}  // namespace

void Rig::Caller::Send(Lane lane, wire::ToCache message) {
  google::protobuf::RepeatedPtrField<wire::ToCache> more;
  more.Swap(message.mutable_more());
  heard.push_back(std::move(message));
  for (wire::ToCache& next : more) Send(lane, std::move(next));
}

Rig::Rig(const Origin::PeerLimits& limits) : folder(LayOut()) {
  spdlog::set_level(spdlog::level::off);
  database_ = Database::Open(folder / "db", {.write_buffer_bytes = kMiB}).value();
  const auto on_failure = [](const Error&) { NEARFS_CHECK(!"a peer has stopped the origin"); };
  engine_ =
      Origin::Open({.export_path = folder / "export", .watch_export = false, .peer_limits = limits},
                   {.database = *database_,
                    .clock = scheduler,
                    .events = threads_,
                    .disk = threads_,
                    .on_failure = on_failure})
          .value();
}

Rig::~Rig() {
  engine_.reset();
  database_.reset();
  OpenUp(folder);
  std::filesystem::remove_all(folder);
}

Rig::Caller& Rig::Connect(const wire::Restrictions& restrictions, const wire::Dialect& dialect) {
  const uint64_t number = callers_.size() + 1;
  const auto caller = callers_.emplace_back(std::make_shared<Caller>(*this, ConnectionId{number}));
  engine_->OnOpen(caller, {.id = PeerId{number}, .name = "peer", .restrictions = restrictions});
  wire::ToOrigin message;
  *message.mutable_attach()->mutable_dialect() = dialect;
  message.mutable_attach()->set_incarnation(1);
  message.mutable_attach()->set_attempt(1);
  message.mutable_attach()->set_space_wanted_bytes(8 * kMiB);
  caller->Say(std::move(message));
  Settle();
  return *caller;
}

std::map<std::string, std::string> Rig::Snapshot(const std::string& top) const {
  std::map<std::string, std::string> names = {{top, Summarize(folder / top)}};
  for (const auto& entry : std::filesystem::recursive_directory_iterator(folder / top)) {
    names[entry.path().lexically_relative(folder)] = Summarize(entry.path());
  }
  return names;
}

}  // namespace nearfs::origin
