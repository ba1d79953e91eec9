#include "cli/mount_helpers.h"

#include <absl/strings/str_split.h>

#include "cli/admin_client.h"
#include "cli/backlog.h"
#include "cli/commands.h"
#include "cli/drain.h"
#include "cli/output.h"
#include "cli/process.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

constexpr int kHelperWrongCall = 1;
constexpr int kHelperFailure = 32;
// For the daemon to give its delegations back.
constexpr Duration kFarewellTime = std::chrono::seconds(10);

struct HelperCall {
  std::vector<std::string> operands;
  std::vector<std::string> options;  // Those after -o.
  std::string letters;               // The flags that take no value.
};

Result<HelperCall> ParseHelperCall(const std::vector<std::string>& words, std::string_view letters,
                                   size_t operands) {
  HelperCall call;
  for (auto word = words.begin(); word != words.end(); ++word) {
    const bool has_value = std::next(word) != words.end();
    if (*word == "-o" && has_value) {
      for (const auto option : absl::StrSplit(*++word, ',')) call.options.emplace_back(option);
    } else if (*word == "-t" && has_value) {
      ++word;
    } else if (!word->starts_with('-')) {
      call.operands.push_back(*word);
    } else if (word->find_first_not_of(letters, 1) == std::string::npos) {
      call.letters += word->substr(1);
    } else {
      return Fail(EINVAL, Printable(*word) + " is not supported; see `man mount.nearfs`");
    }
  }
  if (call.operands.size() == operands) return call;
  return Fail(EINVAL, "this is for mount(8) and umount(8) to run; see `man mount.nearfs`");
}

int HelperFails(const Error& error, int code) {
  Remark(error.Message());
  return code;
}

// Returns the daemon's process, if it answers. A failure to write back must not stop the unmount.
std::optional<ProcessWatch> DrainIfAlive(const MountEntry& mount) {
  const Result<rpc::AdminCall> daemon = ConnectNow(mount);
  if (!daemon) return std::nullopt;
  const Result<Status> drained = Drain(mount);
  if (!drained) return std::nullopt;
  const Result<admin::Response> last = AskMount(mount, StatusRequest());
  if (last && !AllAtOrigin(last->cache_status())) {
    Remark(DescribeLeftovers(last->cache_status(), last->mount_daemon().cache_folder()).value());
  }
  return ProcessWatch(daemon->daemon_process());
}

Status DrainAndUnmount(const HelperCall& call) {
  const std::string& path = call.operands[0];
  const bool at_once = call.letters.contains('l') || call.letters.contains('f');
  const Result<Location> location = Locate(path);
  const auto daemon = location && !at_once ? DrainIfAlive(location->mount) : std::nullopt;
  NEARFS_TRY(RunProgram({"umount", "-ic" + call.letters, "--", path}));
  NEARFS_ASSIGN(const MountTable mounts, MountTable::Read());
  // The daemon goes on if the mount is bound elsewhere too.
  if (daemon && !mounts.WithDevice(location->mount.device)) daemon->AwaitEnd(kFarewellTime);
  return {};
}

}  // namespace

int RunMountHelper(const std::vector<std::string>& words) {
  const Result<HelperCall> call = ParseHelperCall(words, "sfnvrw", 2);
  if (!call) return HelperFails(call.error(), kHelperWrongCall);
  if (call->letters.contains('f')) return 0;  // A fake mount.

  std::vector<std::string> translated = {"mount"};
  for (const std::string& option : call->options) {
    if (option.starts_with("config=")) {
      translated.push_back("--" + option);
    } else if (!option.empty()) {
      translated.insert(translated.end(), {"-o", option});
    }
  }
  if (call->letters.contains('r')) translated.insert(translated.end(), {"-o", "ro"});
  translated.insert(translated.end(), call->operands.begin(), call->operands.end());
  const int code = Command::Main(translated, [](Command nearfs) { AddMount(nearfs); });
  if (code == kExitWrongCall) return kHelperWrongCall;
  return code == 0 ? 0 : kHelperFailure;
}

int RunUnmountHelper(const std::vector<std::string>& words) {
  const Result<HelperCall> call = ParseHelperCall(words, "flnrv", 1);
  if (!call) return HelperFails(call.error(), kHelperWrongCall);
  const Status unmounted = DrainAndUnmount(*call);
  return unmounted ? 0 : HelperFails(unmounted.error(), kHelperFailure);
}

}  // namespace nearfs::cli
