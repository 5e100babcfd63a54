#pragma once

// From Clang's tree of C++ to the text of C.
//
// A reference becomes a pointer, a class a struct, and a method a function with a first parameter `self`. Objects move
// by their bytes, and a function destroys the parameters that it takes by value. A class that the library marks as
// *transparent* is its only member, so `std::complex` is a number of C and `std::array` an array. C has no arrays as
// values. So such a value is a variable that holds it, and a reference to an array is a pointer to its first element.
//
//   void scale(std::vector<double>& v) {            void scale(struct vector *v) {
//     for (size_t i = 0; i < v.size(); ++i)           for (unsigned long i = 0UL; i < (unsigned long)v->__size; ++i)
//       v[i] = std::max(v[i], 0.0);                     v->__elements[i] = v->__elements[i] < 0.0 ? 0.0 : ...
//
// The text of an expression is always an operand as it stands: it has parentheses unless it is a name or a postfix.

#include <clang/AST/ASTContext.h>
#include <clang/AST/DeclCXX.h>
#include <clang/AST/ExprCXX.h>
#include <clang/AST/StmtCXX.h>

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "mapper/frontend/clang/cxx/faults.hpp"

namespace loopcast::cxx {

using Text = std::string;

// text.cpp
Text bare(const Text& expression);
Text address(const Text& lvalue);
Text pointee(const Text& pointer);
Text member(const Text& object, const std::string& name);
/// With commas between those that are not empty.
Text in_turn(const std::vector<Text>& parts);
Text quoted(llvm::StringRef bytes);

class Translator {
 public:
  /// What a first translation has found out, for a second one.
  struct Findings {
    bool wraps = false;  ///< the exported function only prepares the vectors of the caller, and calls the entry
    bool points_into_vectors = true;  ///< the user's code may keep the address of an element
    std::vector<const clang::VarDecl*> globals{};
  };

  Translator(clang::ASTContext& context, const Faults& faults, const clang::FunctionDecl& entry)
      : context_(context), faults_(faults), entry_(entry) {}

  /// It brings the findings up to date. The text is right only if they were already.
  Text run(Findings& findings);

 private:
  /// What is wanted of an expression.
  enum class Use : std::uint8_t { value, place, effects };
  enum class Jump : std::uint8_t { none, ends_switch, ends_loop };
  struct Scope {
    Jump target = Jump::none;
    std::vector<Text> cleanups{};
    std::set<std::string> names{};
  };
  /// What the names mean in the function that is being translated, or written out in it.
  struct Frame {
    std::map<const clang::ValueDecl*, Text> variables{};
    Text self{};
    std::set<const clang::ValueDecl*> values{};  ///< parameters whose text is no lvalue
  };
  using Arguments = std::vector<const clang::Expr*>;

  // types.cpp
  [[noreturn]] void refuse(clang::SourceLocation where, const std::string& cause, const std::string& remedy) const;
  [[noreturn]] void refuse(const clang::Stmt& code) const;
  /// The type that it is in C, but for references.
  [[nodiscard]] clang::QualType plain(clang::QualType type) const;
  [[nodiscard]] bool is_array(clang::QualType type) const { return plain(type)->isArrayType(); }
  [[nodiscard]] bool is_number(clang::QualType type) const { return plain(type)->isScalarType(); }
  [[nodiscard]] clang::QualType without_const(clang::QualType type) const;
  Text declare(clang::QualType type, const Text& declarator);
  Text cast(clang::QualType type, const Text& operand) { return "((" + declare(type, "") + ")" + operand + ")"; }
  const std::string& struct_of(const clang::CXXRecordDecl& record);
  void write_struct(const clang::CXXRecordDecl& record);
  [[nodiscard]] std::string name_of(const clang::FieldDecl& field) const;
  Text constant(const clang::APValue& value, clang::QualType type);
  std::optional<Text> initialiser(const clang::APValue& value, clang::QualType type);
  std::optional<Text> folded(const clang::Expr& code);

  // functions.cpp
  [[nodiscard]] bool is_entry_parameter(const std::string& name) const;
  std::string global_name(const std::string& wanted);
  void name_globals(const std::vector<const clang::VarDecl*>& all);
  std::string local_name(const std::string& wanted);
  const std::string& function(const clang::FunctionDecl& code);
  Text global(const clang::VarDecl& code, clang::SourceLocation use);
  Text head_of(const clang::FunctionDecl& code, const std::string& name, std::vector<std::string>* names = nullptr);
  void define(const clang::FunctionDecl& code);
  Text member_initialisers(const clang::CXXConstructorDecl& code);
  /// Whether a parameter that is a reference takes a copy of its number.
  bool takes_copy(const clang::ParmVarDecl& parameter);
  bool only_reads(const clang::FunctionDecl& code);

  // wrapper.cpp
  void find_vectors(const Text& object, clang::QualType type, std::vector<std::pair<Text, clang::QualType>>& found,
                    bool needs_all);
  Text require_apart(const std::vector<std::pair<Text, clang::QualType>>& shared);
  Text wrapper(const std::string& name);

  // statements.cpp
  [[nodiscard]] Text line_of(clang::SourceLocation location) const;
  Text statement(const clang::Stmt* code);
  Text plain_statement(const clang::Stmt& code);
  Text block(const clang::Stmt* code, Jump target = Jump::none);
  void add_cleanup(const Text& cleanup);
  Text close_scope();
  [[nodiscard]] Text cleanups_to(Jump target, const Text& but = "") const;
  Text variable(const clang::VarDecl& code);
  std::optional<Text> braces(const clang::Expr* code);
  Text loop(const clang::ForStmt& code);
  Text loop(const clang::CXXForRangeStmt& code);
  template <class Selection, class Rest>
  Text selection(const Selection& code, const Rest& rest);
  Text leave(const clang::ReturnStmt& code);
  Text whole(const Text& effects);
  Text whole_value(const Text& value, clang::QualType type);

  // expressions.cpp
  Text value(const clang::Expr* code) { return expression(code, Use::value); }
  Text place(const clang::Expr* code) { return expression(code, Use::place); }
  Text effects(const clang::Expr* code) { return expression(code, Use::effects); }
  Text expression(const clang::Expr* code, Use use);
  Text compound(const clang::Expr& code, Use use);
  Text operand(const clang::Expr* code);
  Text target_of(const clang::Expr* pointer);
  /// What a reference to an lvalue is, and the way back.
  Text reference(const Text& lvalue, clang::QualType type);
  Text referent(const Text& pointer, clang::QualType type) { return is_array(type) ? pointer : pointee(pointer); }
  /// The effects, and then an expression of this type.
  Text after(const Text& effects, const Text& result, clang::QualType type, Use use);
  /// An lvalue that may be evaluated several times, once `before` has been.
  Text steady_place(const clang::Expr* code, std::vector<Text>& before);
  Text name(const clang::DeclRefExpr& code, Use use);
  Text field(const Text& object, const clang::FieldDecl& declared);
  Text conversion(const clang::CastExpr& code, Use use);
  Text unary(const clang::UnaryOperator& code, Use use);
  Text binary(const clang::BinaryOperator& code, Use use);
  Text update(const clang::Expr* target, const Text& operation, const clang::Expr* source, Use use);
  Text choice(const clang::ConditionalOperator& code, Use use);

  // objects.cpp
  Text temporary(clang::QualType type);
  Text held(const Text& value, clang::QualType type, std::vector<Text>& before);
  Text materialise(const clang::Expr* code, bool outlives_expression);
  Text initialise(const Text& target, clang::QualType type, const clang::Expr* from);
  Text initialise_parts(const Text& target, clang::QualType type, llvm::ArrayRef<const clang::Expr*> parts,
                        const clang::Expr* filler);
  Text construct(const Text& target, clang::QualType type, const clang::CXXConstructExpr& code);
  Text assign(const Text& target, const Text& source, clang::QualType type);
  Text zero(const Text& target, clang::QualType type);
  Text destroy(const Text& target, clang::QualType type);
  template <class Body>
  Text for_each_item(const Text& first, const Text& end, const Body& body);
  Text allocate(const clang::CXXNewExpr& code);
  Text release(const clang::CXXDeleteExpr& code);

  // calls.cpp
  Text call(const clang::CallExpr& code, Use use);
  std::optional<Text> swap_rows(const clang::FunctionDecl& callee, const clang::Expr* object, Arguments arguments);
  void note_address();
  Text invoke(const clang::FunctionDecl& callee, std::vector<Text> first, const Arguments& arguments);
  /// The one expression that a function of the built-in library consists of, if it does.
  [[nodiscard]] const clang::Expr* short_body(const clang::FunctionDecl& callee) const;
  Text write_out(const clang::FunctionDecl& callee, const clang::Expr* object, const Arguments& arguments, Use use);
  Text bound(const clang::Expr* argument, bool as_value, std::vector<Text>& before);

  clang::ASTContext& context_;
  const Faults& faults_;
  const clang::FunctionDecl& entry_;
  bool wraps_ = false;
  bool may_move_from_caller_ = false;
  bool may_swap_elements_ = false;
  bool points_into_vectors_ = false;

  // The file
  Text structs_;
  Text declarations_;
  Text definitions_;
  std::set<std::string> global_names_;
  std::map<const clang::Decl*, std::string> names_;
  std::map<const clang::VarDecl*, std::string> port_names_;
  std::map<const clang::FunctionDecl*, bool> only_reads_;
  std::vector<const clang::CXXRecordDecl*> open_structs_;      ///< met since the outermost one was begun
  std::map<const clang::CXXRecordDecl*, Text> struct_bodies_;  ///< of those
  std::deque<std::pair<const clang::FunctionDecl*, clang::SourceLocation>> waiting_;  ///< each with its first call
  std::vector<const clang::VarDecl*> globals_;
  std::vector<const clang::VarDecl*> constructed_;  ///< global vectors that have a size from the start

  // The function
  const clang::FunctionDecl* current_ = nullptr;
  clang::SourceLocation here_;  ///< of the user's code, for refusals
  Frame frame_;
  std::set<std::string> local_names_;
  std::vector<Scope> scopes_;
  Text result_;  ///< the parameter that a returned array goes to
  bool has_goto_ = false;
  bool has_cleanups_ = false;

  // The statement
  Text temporaries_;           ///< their declarations
  std::vector<Text> pending_;  ///< destroys them at the end of the full expression
  int conditions_ = 0;         ///< that the expression is evaluated under

  // They count what has been translated, so a change tells what an expression holds.
  int effects_ = 0;
  int calls_ = 0;
  int addresses_ = 0;
  int variable_reads_ = 0;
  int serial_ = 0;
};

template <class Visit>
void for_each_part(const clang::Stmt* code, const Visit& visit) {
  if (code == nullptr) return;
  visit(*code);
  for (const clang::Stmt* child : code->children()) for_each_part(child, visit);
}

bool is_transparent(const clang::CXXRecordDecl* record);

/// Null unless it is a `std::vector`.
const clang::CXXRecordDecl* as_vector(clang::QualType type);

const clang::CXXMethodDecl& method_of(const clang::CXXRecordDecl& vector, llvm::StringRef name);

/// Without the nodes that only wrap it.
const clang::Expr* unwrapped(const clang::Expr* code);

}  // namespace loopcast::cxx
