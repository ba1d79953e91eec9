#include <sys/stat.h>

#include <cstdlib>

#include "cli/commands.h"
#include "cli/export_mark.h"
#include "cli/log.h"
#include "cli/metrics_server.h"
#include "cli/mode.h"
#include "cli/mount_daemon.h"
#include "cli/mount_options.h"
#include "cli/mountpoint.h"
#include "cli/places.h"
#include "cli/text_file.h"
#include "cli/units.h"
#include "nearfs/fuse/mount.h"

namespace nearfs::cli {
namespace {

struct MountArguments {
  std::string mountpoint;
  std::string cache;
  std::string token;
  std::string token_file;
  std::string trace;
  bool foreground = false;
  MountSettings settings;
};

// Clears what a daemon that was killed has left there.
Status VacateMountpoint(const Path& mountpoint) {
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  const std::optional<MountEntry> old = mounts.At(mountpoint);
  if (!old) return {};
  if (IsDead(*old)) return ClearDead(*old);
  return Fail(EBUSY, Show(mountpoint) + " is already a nearfs mount; `nearfs unmount` it first");
}

Status CheckMountpoint(const Path& mountpoint) {
  struct stat found{};
  int code = stat(mountpoint.c_str(), &found) == 0 ? 0 : errno;
  if (code == 0 && !S_ISDIR(found.st_mode)) code = ENOTDIR;
  // fusermount3 would refuse only after the token was used.
  if (code == 0 && geteuid() != 0 && access(mountpoint.c_str(), W_OK) != 0) code = errno;
  if (code == 0) return {};
  return Fail(code, "cannot mount at " + Show(mountpoint) + ": " + Error{.code = code}.Message() +
                        "; name a directory that exists and that this user can write in");
}

// A cache folder may be removed after unmounting, so it must not be one that holds other things.
Status CheckNotInOtherUse(const Path& folder) {
  std::error_code error;
  bool foreign = false;
  for (std::filesystem::directory_iterator entry(folder, error), end; !error && entry != end;
       entry.increment(error)) {
    const Path name = entry->path().filename();
    if (name == kKeysName || name == kStoreName || name == kLockName) return {};
    foreign |= name != "lost+found";
  }
  if (!foreign) return {};
  return Fail(ENOTEMPTY, Show(folder) + " holds other files; give a new or empty --cache folder");
}

// Every site could read its key there, and its writes would come back to it as direct edits.
Status CheckOutsideExports(const MountTable& mounts, const Path& folder) {
  const std::optional<MountEntry> mount = mounts.Around(folder);
  const std::optional<Path> around = mount ? mount->mountpoint : ExportAround(folder);
  if (!around) return {};
  return Fail(EINVAL, "the cache folder " + Show(folder) + " is inside the " +
                          (mount ? "nearfs mount " : "export ") + Show(*around) +
                          ", where other sites could read its key; give a --cache outside it");
}

Result<std::optional<rpc::Token>> FindToken(const MountArguments& arguments, const Path& folder) {
  if (!arguments.token.empty()) return rpc::Token::Parse(arguments.token);
  if (arguments.token_file.empty()) {
    const char* const text = secure_getenv("NEARFS_JOIN_TOKEN");
    if (text == nullptr || *text == '\0') return std::nullopt;
    return rpc::Token::Parse(text);
  }
  const Result<std::string> text = ReadTextFile(arguments.token_file);
  if (text) return rpc::Token::Parse(*text);
  // Whoever removes a used token may leave its name in fstab.
  const auto joined = rpc::KeyFolder(folder / kKeysName).Load();
  if (text.error().code == ENOENT && joined && *joined) return std::nullopt;
  return Fail(text.error().code, text.error().Message() + "; give --join-file a file with a token");
}

// All that can be refused without a word to the origin.
Result<MountSettings> Prepare(const MountArguments& arguments) {
  MountSettings settings = arguments.settings;
  NEARFS_TRY(fuse::Mount::Probe(settings.options));

  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  NEARFS_ASSIGN(settings.mountpoint, mounts.Resolve(arguments.mountpoint));
  NEARFS_ASSIGN(settings.site.folder, CacheFolder(arguments.cache, settings.site.origins.front()));
  if (IsWithin(settings.site.folder, settings.mountpoint) ||
      IsWithin(settings.mountpoint, settings.site.folder / kStoreName)) {
    return Fail(EINVAL, "the mount would cover its own cache folder, " +
                            Show(settings.site.folder) + "; give a --cache outside the mountpoint");
  }
  NEARFS_TRY(CheckOutsideExports(mounts, settings.site.folder));
  if (!arguments.trace.empty()) {
    NEARFS_ASSIGN(settings.site.trace, mounts.Resolve(arguments.trace));
    if (IsWithin(settings.site.trace, settings.mountpoint) ||
        IsWithin(settings.site.trace, settings.site.folder)) {
      return Fail(EINVAL,
                  "cannot write a trace to " + Show(settings.site.trace) +
                      "; give a --trace-device outside the mountpoint and the cache folder");
    }
  }
  NEARFS_TRY(CheckNotInOtherUse(settings.site.folder));
  NEARFS_ASSIGN(settings.site.token, FindToken(arguments, settings.site.folder));
  // Before the cache folder is locked: until then a killed daemon may still hold it.
  NEARFS_TRY(VacateMountpoint(settings.mountpoint));
  NEARFS_TRY(CheckMountpoint(settings.mountpoint));
  NEARFS_TRY(MetricsServer::Probe(settings.metrics));
  return settings;
}

Status RunMount(const MountArguments& arguments) {
  NEARFS_ASSIGN(const MountSettings settings, Prepare(arguments));
  if (arguments.foreground) {
    return ServeMount(settings, []() -> Status {
      LogToStandardError();
      return {};
    });
  }
  return RunInBackground([&](const std::function<void()>& ready) {
    return ServeMount(settings, [&]() -> Status {
      NEARFS_TRY(LogToFile(settings.site.folder / kLogName));
      ready();
      return {};
    });
  });
}

Status CheckMountCall(const MountArguments& arguments) {
  if (arguments.settings.site.origins.empty() || arguments.mountpoint.empty()) {
    return Fail(EINVAL,
                "HOST:PORT and MOUNTPOINT, or `origin` and `mountpoint` in the file, are required");
  }
  return {};
}

Reader OriginAddresses(MountSettings& settings) {
  return [&settings](std::string_view text) {
    settings.source = text;
    return Parsed(settings.site.origins, rpc::Address::ParseList)(text);
  };
}

Result<uint64_t> ParseUploadLimit(std::string_view text) {
  NEARFS_ASSIGN(const uint64_t rate, ParseRate(text));
  if (rate >= cache::kMinUploadLimit || text == "0") return rate;
  return Fail(EINVAL,
              "must be 0 for none, or at least " + FormatSize(cache::kMinUploadLimit) + "/s");
}

Result<bool> ParseServesStale(std::string_view text) {
  if (text == "wait" || text == "stale") return text == "stale";
  return Fail(EINVAL, "must be wait or stale");
}

void AddTimings(Command& command, cache::Cache::Options& engine) {
  const auto add = [&](const std::string& flag, Duration& target, const std::string& help) {
    command.Option(flag + " TIME",
                   Time(target, std::chrono::milliseconds(10), std::chrono::days(1)),
                   help + " [" + FormatDuration(target) + "]");
  };
  add("--commit-interval", engine.commit_interval, "How soon a change survives power loss");
  add("--write-back-idle", engine.write_back_idle, "Write an open file back after this pause");
  add("--write-back-age", engine.write_back_age, "Write a file back once dirty for this long");
  add("--xld-idle", engine.xld_idle, "Give up the XLD of a clean, closed file after this long");
}

}  // namespace

void AddMount(Command& nearfs) {
  Command command = nearfs.Add("mount", "Mount an origin's directory, with a cache on this disk");
  MountArguments& arguments = command.Runs(RunMount, CheckMountCall);
  Site::Settings& site = arguments.settings.site;
  command.TakeConfigFile();
  command.Option("-o,--options OPTIONS",
                 MountOptions(arguments.settings.options, command.settings()),
                 "As in fstab: ro,noexec and the like, and these flags, as in cache-size=10G");
  command.ArgumentOrKey("HOST:PORT", "origin",
                        {.kind = Setting::Kind::kList, .read = OriginAddresses(arguments.settings)},
                        "The origin; put commas between several addresses");
  command.ArgumentOrKey("MOUNTPOINT", "mountpoint",
                        {.kind = Setting::Kind::kPath, .read = Text(arguments.mountpoint)},
                        "An existing directory");
  command.Option("--cache DIR", Text(arguments.cache),
                 "The cache folder [/var/lib/nearfs/caches/HOST_PORT, or under ~/.local/state]");
  command.Option("--join TOKEN", Text(arguments.token),
                 "From `nearfs peer invite`; needed only the first time [$NEARFS_JOIN_TOKEN]");
  command.Option("--join-file FILE", Text(arguments.token_file), "Read the token from this file");
  command.Flag("--foreground", arguments.foreground, "Do not detach, and log to standard error");
  command.Option("--cache-size SIZE", Size(site.store.size_bytes, store::kMinSizeBytes),
                 "Bounds the cache folder [as before; at first 1/4 of the free space, up to 100G]");
  command.Option(
      "--mode MODE", Parsed(site.engine.mode, ParseMode),
      "write-back, or write-around to have every change at the origin at once [write-back]");
  command.Option("--offline POLICY", Parsed(site.engine.offline_stale, ParseServesStale),
                 "When cut off: wait, or stale to serve what is cached, current or not [wait]");
  command.Option("--journals N", Number(site.store.journals, 1, store::kMaxJournals),
                 "How many journals commit side by side [one for each core]");
  command.Flag("--sync-writes", site.engine.sync_writes, "Commit every change before answering");
  AddTimings(command, site.engine);
  command.Option(
      "--upload-limit RATE", Parsed(site.engine.upload_limit_bytes_per_second, ParseUploadLimit),
      "Slow write-back to this, such as 10MiB/s, unless another site waits for it [none]");
  AddMetricsOption(command, arguments.settings.metrics);
  command.Option("--trace-device FILE", Text(arguments.trace),
                 "Record what the cache does to its disk, for `nearfs ssd replay`");
  command.Option("--log-level LEVEL", SetLogLevel, "debug, info, warning or error [info]");
  command.Examples(
      {"nearfs mount far.example:7420 /mnt/projects --join TOKEN",
       "nearfs mount far.example:7420 /mnt/projects --cache-size 50G --upload-limit 100Mbit",
       "nearfs mount --config /etc/nearfs/mounts/projects.toml"});
}

}  // namespace nearfs::cli
