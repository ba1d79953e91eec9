#include "rpc/bundle.h"

#include <vector>

#include <gmock/gmock.h>

#include "rpc/fixture.h"

namespace nearfs::rpc {
namespace {

// Finishes nothing by itself, like a stream into a network that is cut.
struct FakeStream final : Stream<wire::ToCache, wire::ToOrigin> {
  using Stream::ReadDone;
  using Stream::Stream;
  using Stream::WriteDone;

  void BeginRead(wire::ToCache*) override { ++reads; }
  void BeginWrite(const wire::ToOrigin*) override { ++writes; }
  void Abort() override { ++aborts; }

  int reads = 0;
  int writes = 0;
  int aborts = 0;
};

struct ManualExecutor final : Executor {
  void Post(Task task) override { tasks.push_back(std::move(task)); }
  void PostAfter(Duration, Task task) override { Post(std::move(task)); }
  void RunAll() {
    for (Task& task : std::exchange(tasks, {})) task();
  }

  std::vector<Task> tasks;
};

wire::ToOrigin MessageOf(size_t bytes) {
  wire::ToOrigin message;
  message.mutable_batch()->add_shipments()->add_mutations()->mutable_write()->set_data(
      std::string(bytes, 'x'));
  return message;
}

class BundleTest : public testing::Test {
 protected:
  using TestBundle = Bundle<wire::ToCache, wire::ToOrigin>;

  void TearDown() override {
    bundle->Close();
    executor.RunAll();
    EXPECT_EQ(ends, 1);
    for (const auto& stream : streams) EXPECT_EQ(stream->aborts, 1);
  }

  void Gather(size_t count) {
    while (streams.size() < count) {
      streams.push_back(std::make_shared<FakeStream>(bundle));
      ASSERT_TRUE(bundle->Add(streams.size() - 1, streams.back()));
      bundle->Accepted([&] {
        EXPECT_EQ(streams.front()->reads, 0);
        cache.OnOpen(bundle);
      });
    }
  }

  FakeCache cache;
  ManualExecutor executor;
  int ends = 0;
  std::shared_ptr<TestBundle> bundle =
      std::make_shared<TestBundle>(cache, executor, [this](bool, const Error&) { ++ends; });
  std::vector<std::shared_ptr<FakeStream>> streams;
};

TEST_F(BundleTest, OpensOnlyOnceEveryStreamIsUp) {
  Gather(kStreams - 1);
  EXPECT_FALSE(bundle->Add(0, std::make_shared<FakeStream>(bundle)));
  EXPECT_EQ(cache.opens.size(), 0U);
  Gather(kStreams);
  EXPECT_EQ(cache.opens.size(), 1U);
  for (const auto& stream : streams) EXPECT_EQ(stream->reads, 1);
}

TEST_F(BundleTest, OneThatNeverOpenedIsUnknownToTheEndpoint) {
  Gather(2);
  bundle->BreakUnlessOpen({});
  executor.RunAll();
  EXPECT_EQ(ends, 1);
  EXPECT_EQ(cache.closes.size(), 0U);
}

TEST_F(BundleTest, OneBrokenStreamClosesAllAndNothingArrivesAfterwards) {
  Gather(kStreams);
  bundle->BreakUnlessOpen({});
  EXPECT_TRUE(executor.tasks.empty());
  streams[3]->ReadDone(false);
  for (const auto& stream : streams) EXPECT_EQ(stream->aborts, 1);
  EXPECT_EQ(cache.closes.size(), 0U) << "the endpoint is not called from within";
  streams[1]->ReadDone(true);
  executor.RunAll();
  EXPECT_EQ(cache.closes.size(), 1U);
  EXPECT_EQ(cache.messages.size(), 0U);
}

TEST_F(BundleTest, DataAvoidsTheControlStreamAndOneThatIsBehind) {
  Gather(kStreams);
  bundle->Send(Lane::kData, MessageOf(kMiB));
  for (int i = 0; i < 30; ++i) bundle->Send(Lane::kData, MessageOf(kKiB));
  std::vector<uint64_t> queued_kib;
  for (const auto& stream : streams) queued_kib.push_back(stream->queued_bytes() / kKiB);
  EXPECT_EQ(queued_kib[kControlStream], 0U);
  EXPECT_THAT(queued_kib, testing::UnorderedElementsAre(0, 10, 10, 10, 1024));
}

TEST_F(BundleTest, WritesOneMessageAtATime) {
  Gather(kStreams);
  FakeStream& control = *streams[kControlStream];
  for (int i = 0; i < 2; ++i) bundle->Send(Lane::kControl, MessageOf(1));
  EXPECT_EQ(control.writes, 1);
  control.WriteDone(true);
  control.WriteDone(true);
  EXPECT_EQ(control.writes, 2);
  EXPECT_EQ(control.queued_bytes(), 0U);
}

TEST_F(BundleTest, ClosesRatherThanQueueWithoutBound) {
  Gather(kStreams);
  for (int i = 0; i < 4; ++i) bundle->Send(Lane::kData, MessageOf(63 * kMiB));
  EXPECT_TRUE(executor.tasks.empty());
  bundle->Send(Lane::kControl, MessageOf(5 * kMiB));
  executor.RunAll();
  EXPECT_EQ(cache.closes.Take().code, ENOBUFS);
}

}  // namespace
}  // namespace nearfs::rpc
