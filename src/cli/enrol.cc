#include "cli/enrol.h"

#include "cli/places.h"
#include "nearfs/rpc/join.h"

namespace nearfs::cli {
namespace {

constexpr Duration kPause = std::chrono::milliseconds(500);

Result<rpc::Credentials> JoinAny(DaemonFolder& folder, const std::vector<rpc::Address>& origins,
                                 const rpc::Token& token, const std::string& key, Alarm& alarm) {
  const Instant deadline = SystemClock().Now() + kReachTime;
  while (true) {
    std::optional<Error> refusal;
    Error outage;
    for (const rpc::Address& origin : origins) {
      Result<rpc::Credentials> joined = rpc::Join(origin, token, key);
      if (joined || (joined.error().code != EACCES && joined.error().code != EHOSTUNREACH)) {
        folder.Keep();
      }
      if (joined) return joined;
      (joined.error().code == EACCES ? refusal.emplace() : outage) = joined.error();
    }
    if (refusal) return Fail(*refusal);
    if (SystemClock().Now() >= deadline) return Fail(outage);
    if (alarm.Wait(kPause) == Alarm::Cause::kSignal) return Fail(outage);
  }
}

}  // namespace

Result<rpc::Credentials> Enrol(DaemonFolder& folder, const std::vector<rpc::Address>& origins,
                               const std::optional<rpc::Token>& token, Alarm& alarm) {
  const std::string place = Show(folder.path());
  NEARFS_ASSIGN(const Path path, folder.Subfolder(kKeysName));
  const rpc::KeyFolder keys(path);
  NEARFS_ASSIGN(const std::optional<rpc::Credentials> stored, keys.Load());
  if (stored && token && !rpc::AreOfSameOrigin(*stored, *token)) {
    return Fail(EEXIST, "the cache folder " + place +
                            " belongs to another origin than the token; give another --cache");
  }
  if (stored && token) {
    // The origin uses the token only if it has removed or forgotten this peer. If it is away, the
    // link says so.
    const Result<rpc::Credentials> rejoined = rpc::Rejoin(origins, *stored, token);
    if (!rejoined && rejoined.error().code == EACCES) return Fail(rejoined.error());
    if (rejoined) {
      NEARFS_TRY(keys.Save(*rejoined));
      return rejoined;
    }
  }
  if (stored) return *stored;

  // Its files and delegations belong to the peer that it was, perhaps of another origin.
  if (access((folder.path() / kStoreName).c_str(), F_OK) == 0) {
    return Fail(ENOKEY,
                "the cache folder " + place +
                    " has data but has lost its keys; restore them, or give another --cache");
  }
  if (!token) {
    return Fail(ENOKEY, "the cache folder " + place +
                            " has not joined an origin; run `nearfs peer invite NAME` there, and "
                            "add --join TOKEN here");
  }
  NEARFS_ASSIGN(const std::string key, keys.PrivateKey());
  NEARFS_ASSIGN(rpc::Credentials credentials, JoinAny(folder, origins, *token, key, alarm));
  NEARFS_TRY(keys.Save(credentials));
  return credentials;
}

}  // namespace nearfs::cli
