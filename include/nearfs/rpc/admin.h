#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>
#include <string>

#include "nearfs/admin.pb.h"
#include "nearfs/base/clock.h"
#include "nearfs/base/result.h"
#include "nearfs/base/unique_fd.h"

// Administration: calls from the commands to a daemon, on a socket in the file system. It is
// reached from any network namespace, and its path may be of any length.
namespace nearfs::rpc {

// Serves the daemon's own user and root.
class AdminServer {
 public:
  // Call it at most once, from any thread, even after the server has gone. It does not block.
  using Reply = std::function<void(Result<admin::Response>)>;
  // Runs on one of a few threads, so it may wait for a disk but not for the network.
  using Handler = std::function<void(const admin::Request&, Reply)>;

  // Replaces what is at `path`: the caller must know that no live daemon has it.
  static Result<std::unique_ptr<AdminServer>> Start(const std::string& path, Handler handler);

  // Removes the socket, unless another has replaced it, and waits for running handlers.
  virtual ~AdminServer() = default;
};

// One request and its response.
class AdminCall {
 public:
  // ENOENT or ECONNREFUSED if no daemon listens at `path`.
  static Result<AdminCall> Connect(const std::string& path);

  // The daemon's user, and its process, which is 0 if that is in a namespace hidden from ours.
  uid_t daemon_user() const { return user_; }
  pid_t daemon_process() const { return process_; }

  Status Send(const admin::Request& request);

  // Whether Receive has something to say within that time.
  bool Await(Duration most) const;

  // Waits for as long as the daemon lives. A failure in the response becomes the error.
  Result<admin::Response> Receive();

 private:
  AdminCall(UniqueFd socket, uid_t user, pid_t process)
      : socket_(std::move(socket)), user_(user), process_(process) {}

  UniqueFd socket_;
  uid_t user_;
  pid_t process_;
};

}  // namespace nearfs::rpc
