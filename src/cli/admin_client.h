#pragma once

#include <string>

#include "cli/command.h"
#include "cli/mount_table.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/result.h"
#include "nearfs/rpc/admin.h"

// How a command finds a daemon and asks it something.
namespace nearfs::cli {

// Declares --state, by which a command finds the origin.
void AddStateOption(Command& command, std::string& state);

// `state` is as given; empty for the default.
Result<rpc::AdminCall> CallOrigin(const std::string& state, const admin::Request& request);
// For requests that do not wait for the sites.
Result<admin::Response> AskOrigin(const std::string& state, const admin::Request& request);

// The mount that holds `path`, found without touching it, and the path resolved.
struct Location {
  MountEntry mount;
  Path path;
};
Result<Location> Locate(const std::string& path);
// For what acts on a whole mount, and must not seem to act on one file of it.
Result<MountEntry> MountAt(const std::string& mountpoint);

// Fails at once, with ECONNREFUSED, if no daemon listens.
Result<rpc::AdminCall> ConnectNow(const MountEntry& mount);

// Sends the request. Allows for a daemon that has mounted and is about to listen.
Result<rpc::AdminCall> CallMount(const MountEntry& mount, const admin::Request& request);

// For requests that do not wait for the network: a daemon that takes long is reported as stuck.
Result<admin::Response> AskMount(const MountEntry& mount, const admin::Request& request);

admin::Request StatusRequest();
admin::Request FlushRequest(FileId file);

}  // namespace nearfs::cli
