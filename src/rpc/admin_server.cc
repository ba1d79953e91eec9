#include <sys/stat.h>

#include <algorithm>
#include <thread>
#include <utility>

#include "nearfs/base/text.h"
#include "nearfs/base/thread_pool.h"
#include "nearfs/model/attributes.h"
#include "nearfs/rpc/admin.h"
#include "rpc/local_socket.h"

namespace nearfs::rpc {
namespace {

using namespace std::chrono_literals;

constexpr int kThreads = 2;
// How long a command that has stopped reading or writing may hold one of them.
constexpr int kPatienceSeconds = 5;

// Zero if there is nothing at `path`.
ino_t InodeAt(const std::string& path) {
  struct stat found{};
  return lstat(path.c_str(), &found) == 0 ? found.st_ino : 0;
}

void Respond(const std::shared_ptr<UniqueFd>& socket, Executor& threads,
             Result<admin::Response> result) {
  admin::Response response;
  if (result) {
    response = *std::move(result);
  } else {
    *response.mutable_failure() = ToWire(result.error());
  }
  // Most responses fit in the socket, and so get out even if the threads have stopped.
  std::string rest = Frame(response);
  const ssize_t sent = send(socket->get(), rest.data(), rest.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  rest.erase(0, std::max<ssize_t>(sent, 0));
  if (rest.empty()) return;
  threads.Post([socket, rest = std::move(rest)] { std::ignore = SendAll(socket->get(), rest); });
}

class LocalServer final : public AdminServer {
 public:
  LocalServer(std::string path, UniqueFd listener, Handler handler)
      : path_(std::move(path)), listener_(std::move(listener)), handler_(std::move(handler)) {}

  ~LocalServer() override {
    // A mount's socket is named by its device number, which a new mount may have by now.
    if (InodeAt(path_) == inode_) unlink(path_.c_str());
    shutdown(listener_.get(), SHUT_RDWR);
    acceptor_.join();
    threads_->Stop();
  }

 private:
  void AcceptAll() {
    NameThisThread("admin-accept");
    while (true) {
      const int fd = accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC);
      if (fd >= 0) {
        threads_->Post([this, socket = std::make_shared<UniqueFd>(fd)] { Serve(socket); });
      } else if (errno == EINVAL) {
        return;  // The listener was shut down.
      } else {
        std::this_thread::sleep_for(100ms);  // Out of descriptors or memory, for now.
      }
    }
  }

  void Serve(const std::shared_ptr<UniqueFd>& socket) {
    // The socket's mode keeps others out already, on file systems that honour it.
    const Result<ucred> caller = PeerOf(socket->get());
    if (!caller || (caller->uid != 0 && caller->uid != geteuid())) return;

    SetTimeout(socket->get(), kPatienceSeconds);
    admin::Request request;
    if (!ReceiveFrame(socket->get(), request)) return;
    handler_(request, [socket, threads = threads_](Result<admin::Response> result) {
      Respond(socket, *threads, std::move(result));
    });
  }

  const std::string path_;
  const ino_t inode_ = InodeAt(path_);
  const UniqueFd listener_;
  const Handler handler_;
  const std::shared_ptr<ThreadPool> threads_ = std::make_shared<ThreadPool>("admin", kThreads);
  std::thread acceptor_{[this] { AcceptAll(); }};
};

}  // namespace

Result<std::unique_ptr<AdminServer>> AdminServer::Start(const std::string& path, Handler handler) {
  Result<UniqueFd> listener = ListenAt(path);
  if (!listener) return Fail(listener.error().Within("cannot listen at " + Printable(path)));
  return std::make_unique<LocalServer>(path, *std::move(listener), std::move(handler));
}

}  // namespace nearfs::rpc
