// Two peers say anything at all to a real origin. It must not stop, touch what lies outside its
// export, show its hidden folder, or change anything for peers that are read-only.

#include <algorithm>
#include <array>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <google/protobuf/reflection.h>

#include "engines/origin_rig.h"
#include "nearfs/base/check.h"
#include "nearfs/model/dialect.h"
#include "nearfs/model/protocol.h"

namespace nearfs::origin {
namespace {

using google::protobuf::Message;
using Field = google::protobuf::FieldDescriptor;

constexpr int kMaxNesting = 6;
constexpr auto kNames =
    std::to_array<std::string_view>({"file", "dir", "escape", "trap", "new", "other", "canary", "",
                                     ".", "..", "../outside", "../outside/canary", "escape/canary",
                                     ".nearfs-unlinked", "user.x", "system.posix_acl_access"});
constexpr auto kModes = std::to_array<uint64_t>({0100644, 040755, 0120777, 010644, 0104777, 0});
constexpr auto kNumbers =
    std::to_array<uint64_t>({0, 0, 0, 1, 2, 6, 4096, 65534, UINT32_MAX, INT64_MAX, UINT64_MAX});

// Makes messages from the fuzzer's bytes, by their descriptors, so that new fields are covered too.
// Its numbers are mostly those that the origin has told, which no fuzzer would guess.
class Composer {
 public:
  explicit Composer(std::string_view bytes) : bytes_(bytes) {}

  bool done() const { return bytes_.empty(); }

  uint8_t Byte() {
    const uint8_t byte = done() ? 0 : bytes_.front();
    bytes_.remove_prefix(done() ? 0 : 1);
    return byte;
  }

  void Learn(const wire::ToCache& message) {
    for (const wire::Entry& entry : message.answer().page().entries()) Know(entry.file());
    for (const wire::Grant& grant : message.answer().grants()) {
      Know(grant.file());
      grants_[grant.file()] = grant.number();
    }
  }

  void Know(uint64_t file) {
    if (std::ranges::count(files_, file) == 0) files_.push_back(file);
  }
  uint64_t GrantOn(uint64_t file) { return grants_[file]; }

  void Fill(Message& message, int depth = 0) {
    const auto& type = *message.GetDescriptor();
    for (int i = 0; i < type.real_oneof_decl_count(); ++i) {
      const auto& choice = *type.oneof_decl(i);
      Set(message, choice.field(Byte() % choice.field_count()), depth);
    }
    for (int i = 0; i < type.field_count(); ++i) {
      const Field* field = type.field(i);
      if (field->real_containing_oneof() != nullptr || field->name() == "more") continue;
      const int count = field->is_repeated() ? Byte() % 3 : Byte() % 4 != 3;
      for (int added = 0; added < count; ++added) Set(message, field, depth);
    }
  }

 private:
  uint64_t Pick(std::span<const uint64_t> numbers) { return numbers[Byte() % numbers.size()]; }

  uint64_t NumberFor(const std::string& field) {
    if (field == "mode") return Pick(kModes);
    const bool is_file = field == "file" || field == "directory" || field == "subject";
    return is_file == (Byte() % 16 != 15) ? Pick(files_) : Pick(kNumbers);
  }

  void Set(Message& message, const Field* field, int depth) {
    using Reflection = google::protobuf::Reflection;
    const Reflection& reflection = *message.GetReflection();
    const auto put = [&](auto set, auto add, auto value) {
      (reflection.*(field->is_repeated() ? add : set))(&message, field, value);
    };
    switch (field->cpp_type()) {
      case Field::CPPTYPE_BOOL:
        return put(&Reflection::SetBool, &Reflection::AddBool, Byte() % 4 == 3);
      case Field::CPPTYPE_ENUM:
        return put(&Reflection::SetEnumValue, &Reflection::AddEnumValue, Byte() % 5);
      case Field::CPPTYPE_UINT32:
        return put(&Reflection::SetUInt32, &Reflection::AddUInt32,
                   static_cast<uint32_t>(NumberFor(field->name())));
      case Field::CPPTYPE_UINT64:
        return put(&Reflection::SetUInt64, &Reflection::AddUInt64, NumberFor(field->name()));
      case Field::CPPTYPE_INT64:
        return put(&Reflection::SetInt64, &Reflection::AddInt64,
                   static_cast<int64_t>(NumberFor(field->name())));
      case Field::CPPTYPE_STRING:
        return put(&Reflection::SetString, &Reflection::AddString,
                   std::string(kNames[Byte() % kNames.size()]));
      case Field::CPPTYPE_MESSAGE:
        if (depth >= kMaxNesting) return;
        return Fill(field->is_repeated() ? *reflection.AddMessage(&message, field)
                                         : *reflection.MutableMessage(&message, field),
                    depth + 1);
      default:
        return;
    }
  }

  std::string_view bytes_;
  std::vector<uint64_t> files_ = {Raw(kRootId)};
  std::map<uint64_t, uint64_t> grants_;  // The last on each file.
};

class Talker {
 public:
  Talker(Rig& rig, const wire::Restrictions& restrictions)
      : caller_(rig.Connect(restrictions, OwnDialect())),
        last_id_(FirstUnder(IdPrefix{caller_.heard.at(0).attached().id_prefix()}, 0)) {
    wire::ToOrigin message;
    message.mutable_request()->mutable_list()->set_directory(Raw(kRootId));
    caller_.Say(message);
    rig.Settle();
  }

  // Mostly with the numbers without which a message would go no further.
  void Talk(Composer& composer) {
    wire::ToOrigin message;
    const int choice = composer.Byte() % 32;
    if (choice == 31) {
      composer.Fill(message);
    } else if (choice >= 24) {
      ComposeBatch(composer, *message.mutable_batch());
    } else {
      ComposeRequest(composer, choice, *message.mutable_request());
    }
    caller_.Say(message);
  }

  // Gives back what is recalled, so that not everything ends up waiting.
  void Listen(Composer& composer) {
    wire::ToOrigin reply;
    for (const wire::ToCache& message : std::exchange(caller_.heard, {})) {
      composer.Learn(message);
      if (message.applied().has_names()) names_through_ = message.applied().names().through();
      for (const wire::Recall& recall : message.recalls().recalls()) {
        wire::Return& returned = *reply.mutable_returns()->add_returns();
        returned.set_file(recall.file());
        returned.set_number(recall.number());
        returned.set_open(composer.Byte() % 2 == 0);
      }
      const wire::Answer& answer = message.answer();
      if (answer.grants().empty() || FileId{answer.grants(0).file()} != kRootId) continue;
      for (const wire::Entry& entry : answer.page().entries()) {
        NEARFS_CHECK(entry.name() != kHiddenFolder);
      }
    }
    if (reply.has_returns()) caller_.Say(reply);
  }

 private:
  void GiveNewId(Composer& composer, wire::Mutation& mutation) {
    if (!mutation.has_create()) return;
    mutation.mutable_create()->set_file(++last_id_);
    composer.Know(last_id_);
  }

  void ComposeRequest(Composer& composer, int choice, wire::Request& request) {
    if (choice < 10) {
      composer.Fill(*request.mutable_change()->mutable_mutation());
      GiveNewId(composer, *request.mutable_change()->mutable_mutation());
    } else if (choice < 16) {
      composer.Fill(*request.mutable_acquire());
      request.mutable_acquire()->set_level(wire::LEVEL_EXCLUSIVE);
      request.mutable_acquire()->clear_resume();
    } else {
      composer.Fill(request);
      if (request.has_detach()) request.mutable_barrier();
    }
    request.set_id(++last_request_);
  }

  void ComposeBatch(Composer& composer, wire::Batch& batch) {
    composer.Fill(batch);
    batch.set_number(++last_batch_);
    for (wire::Batch::Shipment& shipment : *batch.mutable_shipments()) {
      shipment.set_grant(composer.GrantOn(shipment.file()));
    }
    wire::Names& names = *batch.mutable_names();
    names.set_after(names_through_);
    names.set_through(names_through_ + 1);
    for (wire::Names::Entry& entry : *names.mutable_entries()) {
      GiveNewId(composer, *entry.mutable_mutation());
      if (entry.mutation().has_create()) entry.set_subject(last_id_);
      if (!entry.mutation().has_remove()) continue;
      entry.set_victim(entry.subject());
      entry.clear_subject();
    }
  }

  Rig::Caller& caller_;
  uint64_t last_id_;
  uint64_t names_through_ = 0;
  uint64_t last_request_ = 0;
  uint64_t last_batch_ = 0;
};

void Converse(std::string_view bytes) {
  Composer composer(bytes);
  wire::Restrictions restrictions;
  restrictions.set_read_only(composer.Byte() % 8 == 7);
  restrictions.set_squash_root(composer.Byte() % 4 == 3);
  Rig rig;
  const auto outside = rig.Snapshot("outside");
  const auto inside = rig.Snapshot("export");
  std::array talkers = {Talker(rig, restrictions), Talker(rig, restrictions)};
  while (!composer.done()) {
    for (Talker& talker : talkers) talker.Listen(composer);
    talkers[composer.Byte() % 4 == 3].Talk(composer);
    rig.Settle();
  }
  rig.scheduler.RunFor(std::chrono::seconds(2));
  NEARFS_CHECK(rig.Snapshot("outside") == outside);
  NEARFS_CHECK(!restrictions.read_only() || rig.Snapshot("export") == inside);
}

}  // namespace
}  // namespace nearfs::origin

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  nearfs::origin::Converse({data, size});
  return 0;
}
