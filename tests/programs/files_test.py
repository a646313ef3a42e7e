"""The readers of users' files: a table of cases, and a seeded fuzzer. OMSHM_TEST_FILES sets its length."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import os
import random
import re
import subprocess

from support import BIN, DATA, WATCHDOG, ProgramTest, needs_data, seed

SEED = seed()
FILES = int(os.environ.get("OMSHM_TEST_FILES") or 400)
TRIANGLE = "1=2 2=2 3=2"
ABC = "a=2 b=2 c=2"
K4 = "4 6\n2 3 4\n1 3 4\n1 2 4\n1 2 3\n"
MTX = "%%MatrixMarket matrix coordinate "


class Refused(str):
    """Words that the message must have."""


# The command and the file's name if it is not standard input; the file; the output, or the refusal.
CASES = [
    ("load", "name\tvalue\tcount\n\t10\t99\nb\t20\t98\n", "10 20"),
    ("load", "\tvalue\tcount\n0\t10\t99\n1\t20\t98\n", "10 20"),
    ("load", ",0\n0,10\n1,20\n", "10 20"),
    ("load", '"name" "value"\n"1" "a b" 10\n"2" "c" 20\n', "10 20"),
    ("load", '"","value"\n"1",10\n"2",20\n', "10 20"),
    ("load", "name,value\nb,20\nsalt;pepper,10\n", "20 10"),
    ("load", 'name,value\r\n"two\r\n# lines, 5",10\r\nb,20\r\n', "10 20"),
    ("load", "name,value\nTrack # 1,10\nb,20 # last\n", "10 20"),
    ("load", "\ufeffsep=|\nname|value\na,b|10\nc;d|20\n", "10 20"),
    ("load", "Quarterly export,\n\nname,value\na,10\n# none, yet\nb,20\n", "10 20"),
    ("load", "Quarterly export\n\nvalue\n10\n20\n", "10 20"),
    ("load", "value\n10.0\n2000.000\n18446744073709551615.0\n", "10 2000 18446744073709551615"),
    ("load", "name;value\na;10,0\nb;20,00\n", "10 20"),
    ("load", "name value\na 10\nb 20\n", "10 20"),
    ("load --column count", "name,value,Count\na,1,10\nb,2,20\n", "10 20"),
    ("load --column 2", "name,size\na,10\n#1 hit,20\n", "10 20"),
    ("load --column 1", "10\t1\n20\t2\n", "10 20"),
    ("load --column 3", "a b 10\nc d 20\n", "10 20"),
    ("load --column size", "size\n10\n20\n", "10 20"),
    ("load --column size", "name,value\na,10\n", Refused("no header with a column 'size'")),
    ("load", "name,value\n#1 hit,10\nbeta,20\n", Refused("--column 2")),
    ("load", "name,size\na,10\n", Refused("--column")),
    ("load", "value,value\n1,2\n", Refused("--column")),
    ("load", "a,5\nname,value\nb,10\n", Refused("above the header")),
    ("load", "name,value\na,\nb,20\n", Refused("line 2: '' is empty")),
    ("load", 'value\n10\n""\n20\n', Refused("line 3: '' is empty")),
    ("load", "name,value\nSmith, 3,10\n", Refused("3 fields")),
    ("load", 'name,value\n"a\nb",1\nc,x\n', Refused("line 4: 'x'")),
    ("load", "value\n1,234\n2,345\n", Refused("ambiguous")),
    ("load", "10.000\n", Refused("ambiguous")),
    ("load", "NaN\n10\n", Refused("line 1")),
    ("load", "ff\nab\n10\n", Refused("line 2")),
    ("load", ",0\n3,10\n5,20\n", "10 20"),
    ("load --column 3", ",0,1\n0,1,10\n1,2,20\n", "10 20"),
    ("load --column 2020", "name,2020,2021\na,10,1\nb,20,2\n", "10 20"),
    ("load --column 2 --skip 1", "name,2020,2021\na,10,1\nb,20,2\n", "10 20"),
    ("load", "#,value\n1,10\n2,20\n", "10 20"),
    ("load", "a,b,value,c\n'90s,rockin',10,5\nx,y,20,6\n", "10 20"),
    ("load", 'name\tvalue\n"Weird Al" Y\t10\nb\t20\n', "10 20"),
    ("load", "value\tcount\n1\t10\t99\n2\t20\t98\n", Refused("--column")),
    ("load --column value", "name,value\n#1 hit,NA\nb,20\n", Refused("line 2")),

    ("kcore", "1 2 {'weight': 7, 'color': 'green'}\n2 3 {'weight': 7, 'color': 'a; b'}\n3 1 {}\n", TRIANGLE),
    ("kcore", "a,b,{'weight': 7, 'color': 'red'}\nb,c,{}\nc,a,{}\n", ABC),
    ("kcore", "#save.py\n# GMT Mon Jan  1 00:00:00 2024\n# \n1 2 3\n2 3\n3\n4\n", TRIANGLE + " 4=0"),
    ("kcore g.adjlist", "a b c\nb c # last\n", ABC),
    ("kcore", '"from" "to"\n"1" 7 8\n"2" 8 9\n"3" 9 7\n', "7=2 8=2 9=2"),
    ("kcore", '"V1"\t"V2"\n"1"\t"a"\t"b"\n"2"\t"b"\t"c"\n"3"\t"c"\t"a"\n', ABC),
    ("kcore", "from to\n1 7 8\n2 8 9\n3 9 7\n", Refused("--columns 2,3")),
    ("kcore --columns 2,3", "from to\n1 7 8\n2 8 9\n3 9 7\n", "7=2 8=2 9=2"),
    ("kcore", "from to\n1 2 8\n2 3 9\n3 1 7\n", TRIANGLE),
    ("kcore", ",0,1\n0,a,b\n1,b,c\n2,c,a\n", ABC),
    ("kcore", "Unnamed: 0,left,right\n0,1,2\n1,2,3\n2,3,1\n", TRIANGLE),
    ("kcore", "person1,person2,relation\na,b,friend\nb,c,colleague\nc,a,friend\n", ABC),
    ("kcore", "left,right,weight\na,b,1\nb,c,2\nc,a,\n", ABC),
    ("kcore", "id,node1,node2\n1,10,20\n2,20,30\n3,30,10\n", "10=2 20=2 30=2"),
    ("kcore", "id,left,right\n5,1,2\n6,2,3\n7,3,1\n", Refused("--columns")),
    ("kcore --columns left,3,id", "id,left,right\n5,1,2\n6,2,3\n7,3,1\n", TRIANGLE),
    ("kcore --columns 1,2,3", "1 2 5\n2 3\n", Refused("line 2")),
    ("kcore", "1,10,20\n2,20,30\n3,30,10\n", Refused("--columns 2,3")),
    ("kcore", "node1,node2\nnode3,node4\nnode5,node6\n", " ".join(f"node{i}=1" for i in range(1, 7))),
    ("kcore", "a,b,friend\nb,c,foe\nc,a,foe\n", Refused("--columns")),
    ("kcore --columns 1,2", "a,b,friend\nb,c,foe\nc,a,foe\n", ABC),
    ("kcore", 'source,target,note\na,b,"two\nlines"\nb,c,\nc,a,x;y;z\n', ABC),
    ("kcore", "sep=;\nsource;target\na,x;b\n", "a,x=1 b=1"),
    ("kcore", "source,target\n1,2\n2,3\nsource,target\n3,1\n", TRIANGLE),
    ("kcore", "name,source,target\nx, y,1,2\n", Refused("more fields")),
    ("kcore", "1\t2\t5\n2\t3\t7\n\t3\t9\n3\t4\t1\n", Refused("line 3")),
    ("kcore", "1\t2\t5\n2\t\t7\n", Refused("empty vertex")),
    ("kcore", "a\t\tb\nb\tc\n\tc\ta\n", ABC),
    ("kcore", "a b 0,5\nb c 1,5\n", Refused("--format edges")),
    ("kcore --format edges", "a b 0,5\nb c 1,5\nc a 1\n", ABC),
    ("kcore", "1 2 0,5\n2 3 1,5\n3 1 1,5\n", TRIANGLE),
    ("kcore", "source,target\n1,2 # first\n2,3\n3,1\n", TRIANGLE),
    ("kcore", "a\t\t5\nb\tc\t\n", Refused("empty vertex")),
    ("kcore", "a,b # first\n# see b, and c\nb,c\nc,a\n", ABC),
    ("kcore", "c tiny\np edge 3 3\nn 1 5\ne 1 2\ne 2 3\ne 3 1\n", TRIANGLE),
    ("kcore", "p tw 3 3\n1 2\n2 3\n3 1\n", TRIANGLE),
    ("kcore", "p sp 3 3\na 1 2 5\na 2 3 5\n", Refused("promises 3 edges and the file has 2")),
    ("kcore", "p edge 2 1\ne 1 3\n", Refused("'3' is not a vertex")),
    ("kcore --format metis", K4, "1=3 2=3 3=3 4=3"),
    ("kcore g.graph", "% weights\n4 3 011 2\n5 5 2 9 3 9\n5 5 1 9 3 9\n5 5 1 9 2 9\n1 1\n", TRIANGLE + " 4=0"),
    ("kcore g.graph", "4 1\n\n3\n2\n\n", "1=0 2=1 3=1 4=0"),
    ("kcore g.graph", "1 2\n2 3\n3 1\n", TRIANGLE),
    ("kcore", K4, Refused("--format metis")),
    ("kcore --format metis", "3 2\n2 3\n1\n2\n", Refused("only one of its ends")),
    ("kcore --format metis", "4 1\n2\n1\n", Refused("fewer lines")),
    ("kcore", MTX + "real symmetric\n% c\n9 9 3\n2 1 .5\n3 2 1\n3 1 0\n", TRIANGLE),
    ("kcore", MTX + "pattern general\n2 3 2\n1 2\n1 3\n", Refused("--format edges --skip 2")),
    ("kcore --format edges --skip 2", MTX + "pattern general\n2 3 2\n1 2\n1 3\n", "1=1 2=1 3=1"),
    ("kcore", MTX + "pattern general\n3 3 2\n1 2\n", Refused("promises 2")),
    ("kcore", "%%MatrixMarket matrix array real general\n2 2\n1\n0\n0\n1\n", Refused("coordinate")),
    ("kcore", "% sym positive\n% 3 3 3\n1 2 4 1200000000\n2 3 1\n3 1 1\n", TRIANGLE),
    ("kcore", "% bip unweighted\n1 2\n2 2\n2 3\n", Refused("bipartite")),
    ("kcore", "1 2 3 4\n2 3\n", Refused("adjlist")),
    ("kcore", "a b\nb c\nc a\nx y\n4 5\n5 6\n", "4=1 5=1 6=1 " + ABC + " x=1 y=1"),
    ("kcore", "a b\nb c\nc a\nu v\n", ABC + " u=1 v=1"),
    ("kcore", "u v\nx y\n", "u=1 v=1 x=1 y=1"),
    ("kcore g.tsv", "#Drug\tGene\na\tb\nb\tc\nc\ta\n", ABC),
    ("kcore", "#,source,target\n1,a,b\n2,b,c\n3,c,a\n", ABC),
    ("kcore --columns node1,node2", "#node1\tnode2\tscore\na\tb\t1\nb\tc\t1\nc\ta\t1\n", ABC),
    ("kcore", "txid,sender,receiver,amount\n901,a,b,5\n902,b,c,6\n903,c,a,7\n", ABC),
    ("kcore", "match_id,home,away,goals\n901,1,2,5\n902,2,3,6\n", Refused("--columns")),
    ("kcore", "user1,user2,from,to\na,b,2001,2005\n", Refused("--columns")),
    ("kcore", "user_id,film,stars\n1,2,5\n1,3,4\n2,3,1\n", TRIANGLE),
    ("kcore", "hash,home,away,goals\nf1,a,b,5\nf2,b,c,6\n", Refused("--columns")),
    ("kcore", "created_at,home,away\n2020-01-01,1,2\n2020-01-02,2,3\n", Refused("--columns")),
    ("kcore", "Unnamed: 0.1,Unnamed: 0,gene,tf\n0,0,a,b\n1,1,b,c\n2,2,c,a\n", ABC),
    ("kcore --columns 2,3", ",0,1\n3,1,2\n5,2,3\n9,3,1\n", TRIANGLE),
    ("kcore", "from,to,length\n-,-,km\n1,2,5\n", Refused("line 2: '-,-,km' may be a row of units")),
    ("kcore", "0,1\na,b\nb,c\nc,a\n", Refused("--skip 1")),
    ("kcore", '"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n"4" "c" "a"\n', ABC),
    ("kcore", "from to\n3 7 8\n5 8 9\n9 9 7\n", Refused("--columns 2,3")),
    ("kcore --columns 2,3", "from to weight\n1 1 2 5\n2 2 3 6\n3 3 1 7\n", TRIANGLE),
    ("kcore --format csv", "source,target\n1,2\n#3,4\n", "1=1 2=1 4=1 #3=1"),
    ("kcore", "a b {'weight': 7, 'color': 'red'}\nb c {'weight': 3, 'color': 'red'}\nc a {'w': 1, 'c': 2}\n", ABC),
    ("kcore", "SOURCE_SUB\tTARGET_SUB\tID\tMORE\na\tb\tx\t3.0,2.0\nb\tc\ty\t1.0,9.0\nc\ta\tz\t1.0,9.0\n", ABC),
    ("kcore g.graph", "4 3\n2 3\n1 3\n1 2\n", TRIANGLE + " 4=0"),
    ("kcore g.graph", "4 4\n2 3\n1 3\n1 2 4\n", Refused("METIS")),
    ("kcore g.graph", "3 1\n1 2\n2 3\n3 4\n", TRIANGLE + " 4=1"),
    ("toposort", "% asym positive\n1 2 1 3\n2 3 1 4\n1 3 1 5\n", "1 2 3"),

    ("toposort", "source,target\nx,Issue # 3\nIssue # 3,Issue # 4\n", "x Issue # 3 Issue # 4"),
    ("toposort", "x,Issue # 3\ny,Issue # 4\n", Refused("--format csv")),
    ("toposort", "source,target\na,b # first\nb,c\n", "a b c"),
    ("toposort", "source,target\na,C # sharp\n", Refused("--format csv")),
    ("toposort", "\tsource\ttarget\n0\ta\tb\n1\tb\tc\n", "a b c"),
    ("toposort", "to_station,from_station\nb,a\nc,b\n", "a b c"),
    ("toposort", "a->b\nb -> c;\n", "a b c"),
    ("toposort", "p->next p->prev\n", "p->next p->prev"),
    ("toposort --format tsort", "1 2 2 3\n3 4 4\n#5 6 6\n", "1 2 3 4 #5 6"),
    ("toposort --format tsort", "a b c\n", Refused("no partner")),
    ("toposort", "1 2 2 3\n3 4 4 5\n", Refused("tsort")),
    ("toposort", "a b b c\nc d\n", Refused("line 1")),
    ("toposort", "a b c d\ne f\n", Refused("line 1")),
    ("toposort", "Build order list\na b\nb c\n", "a b c"),
    ("toposort --columns 2,1", "task,depends_on\ndeploy,test\ntest,build\n", "build test deploy"),
    ("toposort", "configure src\nsrc target\ntarget install\n", "configure src target install"),
    ("toposort", "src target\ntarget install\n", Refused("--skip 1")),
    ("toposort", "a b\nsrc target\nc d\n", Refused("--skip 2")),
    ("toposort", "source,target\n#12,#15\nsetup,#12\n", Refused("--format csv")),
    ("toposort", "#12 #15\nsetup #12\n", Refused("quotes")),
    ("toposort --format csv", "source,target\n#12,#15\nsetup,#12\n", "setup #12 #15"),
    ("toposort g.csv", "# by hand, today\nsource,target\n#12,#15\nsetup,#12\n", "setup #12 #15"),
    ("toposort g.csv", "a b\nb c\n", "a b c"),
    ("toposort --format tsv", "Room 5\tRoom 6\n", "Room 5 Room 6"),
    ("toposort", 'source,target\n"a\nb",c\n', Refused("line break")),

    # Blanks inside quotes
    ("toposort", 'from,to\n" x",x\nx,"x "\n"x "," "\n', " x x x   "),
    ("kcore", '"p " p\np "\xa0p"\n', "p=1 p =1 \xa0p=1"),
    ("kcore", '7\t"7 "\n"7 "\t8\n', "7=1 8=1 7 =1"),
    ("kcore", 'a , "b " \n"b ",b\n', "a=1 b=1 b =1"),
    ("toposort", '" to_station "," from_station\xa0"\nb,a\nc,b\n', "a b c"),
    ("toposort --columns y,x", '" x","Y "\nb,a\nc,b\n', "a b c"),
    ("toposort", 'source,target,note\nb,"b # c",\n', "b b # c"),
    ("mst", 'u,v," weight ",year\n"a ",a," 2.5 ",9\n', "a =a=2.5"),
    ("mst", 'u,v,weight\na,b," "\n', Refused("has no weight")),
    ("load", '"name "," value "\na," 10\t"\nb,"\xa020.0 "\n', "10 20"),
    ("load", '" 5"\n6\n', "5 6"),
    ("load", '" NaN "\n6\n', Refused("line 1")),
    ("load", 'name,value\na," "\n', Refused("line 2: ' ' is empty")),
    ("load", 'value,"value "\n1,2\n', Refused("both named")),

    # Points and commas that may mark thousands
    ("mst", "a b 70\nb c 4.096\n", Refused("line 2: the weight '4.096' is ambiguous")),
    ("mst", "u,v,cost\na,b,-4.096\nb,c,70\n", Refused("add a 0 if it is a fraction")),
    ("mst", "u;v;cost\na;b;4,096\nb;c;70\n", Refused("line 2: the weight '4,096' is ambiguous")),
    ("mst", "u;v;cost\na;b;4.096\nb;c;8.192\n", Refused("line 2: the weight '4.096' is ambiguous")),
    ("mst", "a b 70\nb c 4.096\nc d 8.1920\n", "a=b=70 b=c=4.096 c=d=8.1920"),
    ("mst", "a b 4.096\nb c 70\nc d 0.125\n", "a=b=4.096 b=c=70 c=d=0.125"),
    ("mst", "a b 4.096\nb c 8.192\n", "a=b=4.096 b=c=8.192"),
    ("mst", "u;v;cost\na;b;4,096\nb;c;8,192\n", "a=b=4.096 b=c=8.192"),
    ("mst", "u;v;cost\na;b;4.096\nb;c;70\na;c;80\nc;d;1.000,5\n", "b=c=70 a=c=80 c=d=1000.5"),
    ("mst", 'u,v,cost\na,b,"4,096"\nb,c,"1,048,576"\nc,d,1.125\n', "a=b=4096 b=c=1048576 c=d=1.125"),
    ("mst", "a b 2.5\nb c 1.048.576\n", Refused("line 2: the weight '1.048.576' is ambiguous")),
    ("mst", "a b 1.04.576\n", Refused("not a number")),
    ("mst", "u,v,cost\na,b,70\nb,c,4,096\n", Refused("line 3: 'b,c,4,096' has a field too many")),
    ("mst --columns 1,2,3", "1 2 70\n2 3 4,5\n", Refused("line 2: '2 3 4,5' has a field too many")),
    ("mst", MTX + "real general\n3 3 2\n1 2 4.096\n2 3 70\n", "1=2=4.096 2=3=70"),
    ("mst", "% sym posweighted\n1 2 4.096\n2 3 70\n", "1=2=4.096 2=3=70"),
    ("mst", "a b {'weight': 4.096}\nb c {'weight': 70}\n", "a=b=4.096 b=c=70"),
    ("load", "name;value\na;70\nb;4.096\n", Refused("line 3: '4.096' is ambiguous")),
    ("load", "name;value\na;4.096\nb;1.048.576\nc;7,000\n", "4096 1048576 7"),
    ("load", 'name,value\na,"4,096"\nb,"8,192.00"\n', "4096 8192"),
    ("load", "7.000\n0.000\n", "7 0"),
    ("load", "4.096\n7.0\n", Refused("line 1: '4.096' has a fractional part")),
    ("load --column 2", "a;4,096\nb;8,192\n", Refused("line 1: '4,096' is ambiguous")),
    ("load", "value;escaped_key;escaped_data\n4.096;;\n1.048.576;;\n", "4096 1048576"),

    # Rows that sum others up
    *[("load", f"name,value\na,4\nb,9\n{label},13\n", "4 9")
      for label in ("Total", "SUM", "Grand total:", "Sub-total", "Gesamtsumme", '" Summe "', "Total\xa0:", "Итого", "2020 Total")],
    *[("load", f"name,value\na,4\nb,9\n{row}\n", Refused(f"line 4: '{row}' may be a total or a row of data; give --totals"))
      for row in ("Total,14", "Average,6.5", ",13", '" ",13', "All,13", "Total sales,13", "Total sales,12")],
    ("load --totals skip", "name,value\na,4\nb,9\n,13\nMean,6\nMax,9\n", "4 9"),
    ("load --totals keep", "name,value\na,4\nb,9\nTotal,13\n", "4 9 13"),
    ("load", "name,value\na,4\nTotal,4\nb,9\n", Refused("--totals")),
    ("load", "name,value\na,0\nb,0\nTotal,0\n", Refused("--totals")),
    ("load", "name,value\na,4\nb,9\nTotal,13\nMax,9\n", Refused("line 5")),
    ("load", "name,value\na,4\nb,9\nSubtotal,13\nc,1\nd,2\nSubtotal,3\n\nTotal,16\n", "4 9 1 2"),
    ("load", "name,value\nTotal,13\na,4\nb,9\n", "4 9"),
    ("load", "name;value\na;400\nb;900\nGesamt;1.300\n", "400 900"),
    ("load", "4\n9\nTotal: 13\n", "4 9"),
    ("load", "71\t4\n72\t9\nTotal\t13\n", "4 9"),
    ("load --column 2", "a 4\nb 9\nGrand total 13\n", "4 9"),
    ("load", "id,name,value\n1,a,4\n2,b,9\n3,,13\n", Refused("--totals")),
    ("load", "name,value\nBP,4\nTotal,7\nShell,9\n", "4 7 9"),
    ("load", "name,value\nAnn,4\nBob,9\nMax,13\n", "4 9 13"),
    ("load", "name,value\nAlien,117\nHeat,170\nTotal Recall,113\n", "117 170 113"),
    ("load", "name,value\na,4\nb,9\n,12\n", "4 9 12"),
    ("load", "1\n2\n3\n6\n", "1 2 3 6"),
    ("load", "handle\tvalue\tescaped_key\tescaped_data\n71\t4\t\t\n72\t9\t\t\nTotal\t13\t\t\n", "4 9"),
    ("load", "handle\tvalue\tescaped_key\tescaped_data\n71\t4\t\t\n72\t9\t\t\n\t13\t\t\n", Refused("--totals")),
    ("load", "escaped_key,value,escaped_data\na,4,\nb,9,\nTotal,13,\n", Refused("--totals")),
    ("mst", "u,v,cost\na,b,0.1\nb,c,0.2\nTotal,,0.3\n", "a=b=0.1 b=c=0.2"),
    ("mst", "a b 4\nb c 9\nGrand total 13\n", "a=b=4 b=c=9"),
    ("mst", "a b 4\nb c 9\nSum of all the weights 13\n", Refused("--totals")),
    ("mst", "u,v,cost\na,b,4\nb,c,9\n,,13\n", Refused("--totals")),
    ("mst", "u,v,cost\na,b,4\na,c,9\na,Total,13\n", Refused("--totals")),
    *[case for command, content, line, right in [
        ("load", "name,value\nTotal sales,13\na,4\nb,9\n", 2, "4 9"),
        ("load", "area,name,value\nEast,a,4\nEast Total,,4\nWest,b,1\nWest,c,2\nWest Total,,3\n", 3, "4 1 2"),
        ("load", "name,value\na,4\nb,9\nSubtotal,13\nc,1\nd,2\nSubtotal,3\ne,5\nf,6\nSubtotal,11\nWest Total,14\ng,7\n",
         11, "4 9 1 2 5 6 7"),
        ("load", "land,sex,value\nDE,Total,13\nDE,M,4\nDE,F,9\nFR,Total,3\nFR,M,1\nFR,F,2\n", 2, "4 9 1 2"),
        ("load", "Ort;value\nNord;4\nNord Ergebnis;4\nWest;1\nWest;2\nWest Ergebnis;3\n", 3, "4 1 2"),
        ("mst", "u,v,cost\na,b,4\na,c,9\na,Total,13\nb,d,1\nb,e,2\nb,Total,3\n", 4, "a=b=4 a=c=9 b=d=1 b=e=2"),
        ("mst", "u,v,cost\na,b,4\na,Total,4\nb,d,1\nb,Total,1\nTotal,Total,5\n", 3, "a=b=4 b=d=1"),
        ("mst", "a b 4\nb c 9\nSub total 13\nc d 1\nd e 2\nSub total 3\n", 3, "a=b=4 b=c=9 c=d=1 d=e=2")]
      for case in [(command, content, Refused(f"line {line}: ")), (f"{command} --totals skip", content, right)]],
    ("load", "year,kind,value\n2020,total,10\n2021,total,12\n2022,total,15\n", "10 12 15"),
    ("load", "name,kind,value\na,mean,1\nb,mean,1\nc,mean,5\n", "1 1 5"),
    ("load", "name,value\nTotal,5\n", "5"),
    ("load", "name,rating,value\na,good,4\nb,average,4\nc,good,1\n", "4 4 1"),
    ("load", "id,value,note\n1,4,x\n2,9,y\n3,13,\n", "4 9 13"),
    ("mst", "Total BP 13\nBP Eni 4\nEni Total 9\n", "BP=Eni=4 Eni=Total=9"),
    ("mst", "price sum 1\nsum total 1\n", "price=sum=1 sum=total=1"),
    ("mst --totals keep", "a b 4\nb c 9\nGrand total 13\n", "a=b=4 b=c=9 Grand=total=13"),
    ("mst", "BP Eni 4\nEni Total 9\nTotal BP 13\n", "BP=Eni=4 Eni=Total=9"),
    ("kcore", "left,right\n1,2\n2,3\n3,1\nTotal,6\n", TRIANGLE),
    ("kcore", "1 2\n2 3\n3 1\nTotal 3\n", Refused("--totals")),
    ("kcore", "from,to\na,b\nb,c\nc,a\nTotal edges,3\n", Refused("--totals")),
    ("kcore --totals skip", "a b\nb c\nc a\nTotal: 3\n", ABC),
    ("toposort", "price sum\nsum total\n", "price sum total"),
]


class ReaderTest(ProgramTest):
    def read(self, command, content):
        """Returns the exit status, the lines of the result and the messages."""
        program, *words = command.split()
        if words and "." in words[-1]:
            words[-1] = self.folder / words[-1]
            words[-1].write_bytes(content)
        name = self.create("--capacity", 16) if program == "load" else None
        words = ["omshm-admin", "load", name, *words] if name else [f"omshm-{program}", *words]
        done = subprocess.run([BIN / words[0], *words[1:]], input=content, capture_output=True,
                              timeout=WATCHDOG, check=False)
        output = self.admin("dump", name, "--values") if name else done.stdout.decode(errors="replace")
        if name:
            self.admin("remove", name)
        return done.returncode, output.split("\n")[:-1], done.stderr.decode()


class Cases(ReaderTest):
    def test_each_file_is_read_rightly_or_refused_with_the_remedy(self):
        for command, content, expected in CASES:
            with self.subTest(command=command, content=content):
                status, lines, errors = self.read(command, content.encode())
                if isinstance(expected, Refused):
                    self.assertEqual((status, lines), (1, []), errors)
                    self.assertIn(expected, errors)
                else:
                    self.assertEqual((status, " ".join(lines).replace("\t", "=")), (0, expected), errors)
                    self.assertRegex(errors, "read as |the values are |loaded [0-9]+ records")

    def test_the_columns_that_were_taken_are_said(self):
        self.assertIn("from column 3 ('from') to column 2 ('to')", self.read("kcore", b"id,to,from\n7,2,1\n")[2])
        self.assertIn("column 2 ('value')", self.read("load", b"a;value\n7;2\n")[2])

    def test_a_total_and_a_row_like_one_are_pointed_out(self):
        for command, content, message in [("load", "a,value\nb,4\nc,9\nTotal,13\n", "line 4: skipped as a total"),
                                          ("toposort", "a,b,4\nb,c,9\nTotal,,13\n", "line 3: skipped as a total"),
                                          ("load", "a,value\nb,4\nTotal,7\nc,9\n", "line 3: read as data"),
                                          ("load", "a,value\nb,4\nc,9\nd,1\nYhteensä,14\n", "line 5: read as data")]:
            self.assertIn(message, self.read(command, content.encode())[2])

    def test_many_rows_like_totals_take_linear_time(self):
        edges = "".join(f"Total,firm{number},7\n" if number % 2 else f"firm{number} total,x{number},{10 ** 9}\n"
                        for number in range(100_000))
        groups = "".join(f"a{number},b{number},4\na{number},c{number},9\na{number},Total,13\n" for number in range(50_000))
        self.assertEqual(len(self.read("mst", f"u,v,cost\np,q,1\n{edges}y,z,1\n".encode())[1]), 100_002)
        self.assertEqual(len(self.read("mst --totals skip", f"u,v,cost\n{groups}".encode())[1]), 100_000)
        names = "name,value\nTotal,13\na,4\nb,9\nSubtotal,13\nc,1\n" + "Max,7\n" * 100_000 + "d,2\n"
        self.assertEqual(self.read("load --totals skip", names.encode())[1], ["4", "9", "1", "2"])

    def test_a_name_with_outer_blanks_is_pointed_out(self):
        self.assertIn("'p ' is not the vertex 'p'", self.read("kcore", b'p,"p "\n')[2])

    def test_a_compressed_file_is_named(self):
        for tool, content in [("gunzip", gzip.compress(b"1 2\n")), ("bunzip2", bz2.compress(b"1 2\n")),
                              ("bunzip2", bz2.compress(b"")), ("unxz", lzma.compress(b"1 2\n")),
                              ("unzstd", bytes.fromhex("28b52ffd 0058 210000") + b"1 2\n")]:
            for command in ("load", "kcore"):
                self.assertIn(f"unpack it first, with {tool}", self.read(command, content)[2])
        self.assertEqual(self.read("toposort", b"BZh9 b\n")[1], ["BZh9", "b"])

    def test_the_byte_order_mark_alone_chooses_the_encoding(self):
        names = [f"{'é😀中' * 9}{number}" for number in range(3000)]  # so that some straddle two reads
        text = "".join(f"{u},{v}\r\n" for u, v in itertools.pairwise(names))
        for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
            with self.subTest(encoding):
                self.assertEqual(self.read("toposort", f"\ufeff{text}".encode(encoding))[:2], (0, names))
                self.assertEqual(self.read("load", "\ufeff7\n8".encode(encoding))[:2], (0, ["7", "8"]))
                self.assertEqual(self.read("load", "\ufeff".encode(encoding))[:2], (0, []))
                for content, message in [
                        ("7\n8\n".encode(encoding), "line [12]: it has a zero byte.*without a byte-order mark; save it as UTF-8"),
                        (f"\ufeff{text}x".encode(encoding)[:-1], f"line 3000: its {encoding[:6].upper()}.E is broken or cut short"),
                        ("\ufeff7\n8\ud800".encode(encoding, "surrogatepass"), "line 2: .* broken"),
                        (f"\ufeff7\n\udc00{text}".encode(encoding, "surrogatepass"), "line 2: .* broken")]:
                    status, lines, errors = self.read("load", content)
                    self.assertEqual((status, lines), (1, []))
                    self.assertRegex(errors, message)
        self.assertEqual(self.run_program("omshm-toposort", stdin=b"caf\xe9 \xff\n")[0], "caf\udce9\n\udcff\n")

    def test_wrong_usage(self):
        for message, *words in [("is not edges", "--format", "gml"), ("two at least", "--columns", "a"),
                                ("three at most", "--columns", "1,2,3,4"), ("from 1", "--columns", "0,1"),
                                ("not skip or keep", "--totals", "no"),
                                ("no columns", "--format", "mtx", "--columns", "1,2")]:
            self.refused(2, message, *words, program="omshm-kcore")

    @needs_data
    def test_real_road_networks(self):
        self.refused(1, "--columns 2,3", DATA / "cal.cedge", program="omshm-kcore")
        for path, words, letter in [("cal.cedge", ["--columns", "2,3,4"], ""), ("rome99.gr", [], "a")]:
            lines = [line.split() for line in (DATA / path).read_text().splitlines() if line.startswith(letter)]
            plain = "".join(f"{line[1]} {line[2]}\n" for line in lines if line).encode()
            self.assertEqual(self.run_program("omshm-kcore", *words, DATA / path)[0],
                             self.run_program("omshm-kcore", "--skip", 0, stdin=plain)[0])


class Fuzzer(ReaderTest):
    """Python's own CSV writer makes tables of awkward names. A path's order shows every edge and its direction."""

    PIECES = ["a", "b", "Zürich", "7", "10", " ", " # ", "#", "%", ",", ";", '"', "'", "->", "{", "0.5", "to", "x"]

    def setUp(self):
        super().setUp()
        self.random = random.Random(SEED)

    def text(self, *more):
        return "".join(self.random.choices(self.PIECES + list(more), k=self.random.randint(1, 4))).strip(" '") or "y"

    def table(self, header, rows):
        """Returns the file and its format."""
        choice = self.random.choice
        order = self.random.sample(range(len(header)), len(header))
        rows = [[row[i] for i in order] for row in [header, *rows]]
        if choice([True, False, False]):
            rows = [[number - 1 if number else "", *row] for number, row in enumerate(rows)]
        separator, out = choice(",;\t"), io.StringIO()
        out.write(choice(["", "", f"sep={separator}\n", "Export of today\n\n"]))
        csv.writer(out, delimiter=separator, lineterminator="\r\n",
                   quoting=choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])).writerows(rows)
        return out.getvalue().encode(choice(["utf-8", "utf-8-sig", "utf-16"])), "tsv" if separator == "\t" else "csv"

    def note(self):
        return self.random.choice(["", self.text("\n", "\t")])

    def assert_right_or_refused(self, command, settled, content, expected):
        status, lines, errors = self.read(command, content)
        if status != 0:
            self.assertEqual((status, lines), (1, []), (content, errors))
            self.assertRegex(errors, "--format|--column", content)
            status, lines, errors = self.read(f"{command} {settled}", content)
        self.assertEqual((status, lines), (0, expected), (content, errors))

    def test_a_table_of_edges_is_read_rightly_or_the_option_settles_it(self):
        for _ in range(FILES):
            path = list(dict.fromkeys(["start"] + [self.text() for _ in range(self.random.randint(1, 6))]))
            # By the rule for comments, "b # x" is b if that is a number or a vertex.
            path = [name for name in path if not (cut := re.match(r"(.*?) +# ", name)) or not (cut[1] in path or cut[1].isdigit())]
            path += ["end"] * (len(path) == 1)
            rows = [[u, v, self.note()] for u, v in itertools.pairwise(path)]
            self.random.shuffle(rows)
            content, form = self.table(["source", "target", "note"], rows)
            self.assert_right_or_refused("toposort", f"--format {form}", content, path)

    def test_a_table_of_values_is_read_rightly_or_the_option_settles_it(self):
        for _ in range(FILES):
            values = [self.random.randrange(10 ** self.random.randint(1, 15)) for _ in range(self.random.randint(1, 6))]
            kind = self.random.choice([int, float])
            content, _ = self.table(["name", "value", "note"], [[self.text(), kind(value), self.note()] for value in values])
            self.assert_right_or_refused("load", "--column value", content, [str(value) for value in values])

    def test_a_damaged_file_ends_in_a_result_or_a_message(self):
        splinters = [piece.encode() for piece in self.PIECES + ["\n", "\t", "\r", "\0", "9" * 20, "\xa0"]] + [b"\xff", b""]
        for _ in range(3 * FILES):
            command, content, _ = self.random.choice(CASES)
            content = bytearray(content.encode())
            for _ in range(self.random.randint(1, 5)):
                at = self.random.randrange(len(content) + 1)
                content[at:at + self.random.choice([0, 0, 1, 3, 30])] = self.random.choice(splinters)
            status, lines, errors = self.read(command, bytes(content))
            self.assertIn(status, (0, 1), (command, content, errors))
            self.assertRegex(errors, r"\A(omshm-[a-z]+: [^\x00-\x1f]+\n)+\Z", (command, content))
            self.assertTrue(status == 0 or not lines or "cycle" in errors, (command, content))
