#include "nearfs/rpc/admin.h"

#include "rpc/fixture.h"

namespace nearfs::rpc {
namespace {

class AdminTest : public testing::Test {
 protected:
  AdminTest() {
    std::filesystem::create_directory(folder);
    server = Serve();
  }

  std::unique_ptr<AdminServer> Serve() {
    const auto hold = [this](const admin::Request&, AdminServer::Reply reply) {
      replies.Put(std::move(reply));
    };
    return AdminServer::Start(path, hold).value();
  }

  AdminCall Call() {
    AdminCall call = AdminCall::Connect(path).value();
    EXPECT_TRUE(call.Send({}));
    return call;
  }

  Scratch scratch;
  const std::string folder = scratch.path() + "/" + std::string(200, 'f');
  const std::string path = folder + "/admin.sock";
  Mailbox<AdminServer::Reply> replies;
  std::unique_ptr<AdminServer> server;
};

TEST_F(AdminTest, CallsThatWaitHoldNoThreadAndALargeReplyDoesNotBlock) {
  std::vector<AdminCall> calls;
  std::vector<AdminServer::Reply> waiting;
  for (int i = 0; i < 20; ++i) {
    calls.push_back(Call());
    waiting.push_back(replies.Take());
  }
  EXPECT_EQ(calls.back().daemon_process(), getpid());
  EXPECT_FALSE(calls.back().Await({}));

  admin::Response large;
  large.set_token(std::string(8 * kMiB, 'x'));
  waiting.back()(large);
  EXPECT_EQ(calls.back().Receive().value().token().size(), 8 * kMiB);
}

TEST_F(AdminTest, AFailureArrivesEvenAfterTheServerHasGone) {
  AdminCall call = Call();
  const AdminServer::Reply reply = replies.Take();
  server.reset();
  reply(Fail(ENOSPC, "full"));
  const Error error = call.Receive().error();
  EXPECT_EQ(error.code, ENOSPC);
  EXPECT_EQ(error.cause, "full");
  EXPECT_EQ(AdminCall::Connect(path).error().code, ENOENT);
}

TEST_F(AdminTest, NoAnswerIsNoSuccess) {
  AdminCall call = Call();
  replies.Take();
  EXPECT_EQ(call.Receive().error().code, ECONNRESET);
}

TEST_F(AdminTest, AServerLeavesItsSuccessorsSocket) {
  server = Serve();
  AdminCall call = Call();
  replies.Take()(admin::Response());
  EXPECT_TRUE(call.Receive());
}

}  // namespace
}  // namespace nearfs::rpc
