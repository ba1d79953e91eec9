#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cli/mount_table.h"
#include "nearfs/base/result.h"
#include "nearfs/rpc/address.h"

// Where the daemons keep their files, and where the commands find them.
namespace nearfs::cli {

// What a state folder and a cache folder hold.
inline constexpr const char* kKeysName = "keys";
inline constexpr const char* kLockName = "lock";
inline constexpr const char* kDatabaseName = "db";        // State.
inline constexpr const char* kSocketName = "admin.sock";  // State.
inline constexpr const char* kStoreName = "store";        // Cache.
inline constexpr const char* kLogName = "nearfs.log";     // Cache.

// The folder that was given, or else the default; resolved.
Result<Path> StateFolder(const std::string& given);
Result<Path> CacheFolder(const std::string& given, const rpc::Address& origin);

// A path relative to the export, in normal form. The top of the export is ".", and must be spelled
// just so: "/" and "./" are what an unset shell variable leaves of a longer path.
Result<std::string> ParseExportPath(std::string_view text);

// Each place where a mount's daemon may have its socket.
std::vector<Path> SocketsOf(const MountEntry& mount);

// The first of those whose folder is, or can be made, this user's alone.
Result<Path> PrepareSocketOf(const MountEntry& mount);

}  // namespace nearfs::cli
